//! Any bytes as a mapping file, whose mistakes are then shown.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (spec, diagnostics) = table2graph_mappings::read(&[("m.xml".into(), input.to_vec())]);
    assert_eq!(spec.files.render(&diagnostics).is_empty(), diagnostics.is_empty());
    spec.sources.iter().for_each(|source| drop(spec.mentions(source)));
});
