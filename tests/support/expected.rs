//! Expected elements, with their URIs worked out here from the rules in `docs/graph-format.md`.

use serde_json::Value;
use serde_json::value::RawValue;
use xxhash_rust::xxh3::xxh3_128;

pub fn uri(parts: &[Option<Vec<u8>>]) -> [u8; 16] {
    let mut bytes = Vec::new();
    for part in parts {
        bytes.extend(part.as_ref().map_or(u32::MAX, |part| part.len() as u32).to_le_bytes());
        bytes.extend(part.iter().flatten());
    }
    xxh3_128(&bytes).to_be_bytes()
}

/// The exported line for an element written as its identity and its exact properties.
///
/// A node is `["Label","key",…] {…}`, then perhaps its extra labels; the number 255 is the byte that
/// marks a keyless node. An edge is `["From","key"] ["LABEL","own key",…] ["To","key"] {…}`.
pub fn expected_line(written: &str) -> String {
    let items: Vec<Box<RawValue>> =
        serde_json::Deserializer::from_str(written).into_iter().map(Result::unwrap).collect();
    let identity = |index: usize| serde_json::from_str::<Vec<Value>>(items[index].get()).unwrap();
    let parts = |index: usize| -> Vec<Option<Vec<u8>>> {
        let part = |value: &Value| {
            value
                .as_str()
                .map(|text| text.as_bytes().to_vec())
                .or(value.as_u64().map(|byte| vec![byte as u8]))
        };
        identity(index).iter().map(part).collect()
    };
    let hex = |uri: [u8; 16]| format!("{:032x}", u128::from_be_bytes(uri));
    if items.len() < 4 {
        let extra =
            items.get(2).map_or(String::new(), |labels| format!(r#""extra_labels":{labels},"#));
        return format!(
            r#"{{"type":"node","uri":"{}","label":{},{extra}"properties":{}}}"#,
            hex(uri(&parts(0))),
            identity(0)[0],
            items[1]
        );
    }
    let from = uri(&parts(0));
    let to = uri(&parts(2));
    let mut own = parts(1);
    own.splice(1..1, [Some(from.to_vec()), Some(to.to_vec())]);
    let own = hex(uri(&own));
    let from = hex(from);
    let to = hex(to);
    format!(
        r#"{{"type":"edge","uri":"{own}","label":{},"from":"{from}","to":"{to}","properties":{}}}"#,
        identity(1)[0],
        items[3]
    )
}
