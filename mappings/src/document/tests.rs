use super::*;
use crate::edit::NewElement;

const MAPPING: &str = "<?xml version='1.0'?>
<!-- top -->
<Mappings version='1' odd = \"a &amp; b\">
\t<Source name='s' path='s.csv' />
\t<!--
\t<Merge rule='last'/>
\t-->
\t<Mapping source='s'>
\t\t<Map name='properties'>
\t\t\ta, <![CDATA[b < 1]]> <!-- why -->
\t\t</Map>
\t</Mapping>
</Mappings>
";

fn element(name: &str, text: &str) -> NewElement {
    let attributes = vec![("name".into(), "\"<n>".into())];
    NewElement { name: name.into(), attributes, text: text.into(), children: Vec::new() }
}

fn attribute(path: &[usize], name: &str, value: Option<&str>) -> Change {
    Change::Attribute { path: path.into(), name: name.into(), value: value.map(str::to_owned) }
}

#[test]
fn a_change_rewrites_only_its_own_bytes() {
    let insert = |path: &[usize], name, text| Change::Insert {
        path: path.into(),
        element: element(name, text),
    };
    for (change, old, new) in [
        (attribute(&[0], "path", Some("it's")), "'s.csv'", "'it&apos;s'"),
        (attribute(&[0], "nulls", Some("NA")), "'s.csv' ", "'s.csv' nulls=\"NA\" "),
        (attribute(&[], "odd", None), " odd = \"a &amp; b\"", ""),
        (
            Change::Text { path: vec![2, 0], text: "c < 2".into() },
            "a, <![CDATA[b < 1]]> ",
            "c &lt; 2",
        ),
        (attribute(&[1, 0], "rule", Some("-->")), "'last'", "'&#45;&#45;&gt;'"),
        (Change::Remove { path: vec![0] }, "\t<Source name='s' path='s.csv' />\n", ""),
        (
            Change::Uncomment { path: vec![1] },
            "<!--\n\t<Merge rule='last'/>\n\t-->",
            "<Merge rule='last'/>",
        ),
        (
            insert(&[0, 0], "Column", ""),
            " />",
            ">\n\t  <Column name=\"&quot;&lt;n&gt;\"/>\n\t</Source>",
        ),
        (
            insert(&[2, 1], "Map", "'a\n  b'"),
            "</Map>",
            "</Map>\n\t\t<Map name=\"&quot;&lt;n&gt;\">'a\n  b'</Map>",
        ),
    ] {
        let expected = MAPPING.replace(old, new);
        let changes = [change];
        assert_eq!(apply(MAPPING, &changes).as_ref(), Some(&expected));
        let windows = |text: &str| text.replace('\n', "\r\n");
        assert_eq!(apply(&windows(MAPPING), &changes), Some(windows(&expected)));
    }
}

#[test]
fn the_paths_of_several_changes_are_those_before_any() {
    let changed = apply(
        MAPPING,
        &[
            Change::Insert { path: vec![0], element: element("First", "") },
            Change::Insert { path: vec![0], element: element("Second", "") },
            Change::Remove { path: vec![0] },
            Change::Remove { path: vec![0] },
            attribute(&[2], "dangling", Some("keep")),
        ],
    );
    let root = Node::parse(&changed.unwrap()).unwrap();
    let names: Vec<_> = root.children.iter().map(|child| child.name.as_deref()).collect();
    assert_eq!(names, [Some("First"), Some("Second"), None, Some("Mapping")]);
    assert_eq!(root.children[3].get("dangling"), Some("keep"));
}

#[test]
fn a_change_that_does_not_fit_is_refused() {
    for change in [
        attribute(&[0], "a='1' b", Some("")),
        attribute(&[1], "name", Some("a comment has none")),
        Change::Remove { path: vec![] },
        Change::Remove { path: vec![9] },
        Change::Text { path: vec![2], text: "it has elements".into() },
        Change::Uncomment { path: vec![2, 0, 0] },
        Change::Insert { path: vec![9], element: element("Map", "") },
        Change::Insert { path: vec![0], element: element("a/><b", "") },
    ] {
        assert_eq!(apply(MAPPING, std::slice::from_ref(&change)), None, "{change:?}");
    }
}

#[test]
fn a_byte_is_found_in_its_element_and_attribute() {
    let root = Node::parse(MAPPING).unwrap();
    assert_eq!(root.locate(MAPPING.find("s.csv").unwrap()), (vec![0], Some("path")));
    assert_eq!(root.locate(MAPPING.find("b < 1").unwrap()), (vec![2, 0], None));
    assert_eq!(root.children[2].children[0].text.trim(), "a, b < 1");
    assert_eq!(root.get("odd"), Some("a & b"));
}

#[test]
fn text_goes_back_into_the_encoding_of_its_file() {
    let latin = b"<?xml version='1.0' encoding='ISO-8859-1'?>\r\n<a>\xe9</a>";
    for bytes in [&b"\xef\xbb\xbf<a/>"[..], b"\xff\xfe<\0\xe9\0", b"\xfe\xff\0<", latin] {
        let (encoding, text) = FileEncoding::decode(bytes).unwrap();
        assert_eq!(encoding.encode(&text), bytes);
    }
    assert_eq!(FileEncoding::decode(latin).unwrap().0.encode("é字"), b"\xe9&#23383;");
    assert!(FileEncoding::decode(b"<a>\xe9</a>").is_none());
}
