//! Parquet as other engines leave it, and folders whose log says what the table is.

use crate::support::*;

fn project(path: &str, inside: &str, properties: &str) -> Project {
    let source = format!(r#"<Source name="t" path="{path}">{inside}</Source>"#);
    Project::new(&[&source, &node("t", "id").with(properties)])
}

#[test]
fn row_groups_count_for_more_than_the_footer() {
    let project = project("t.parquet", "", "id")
        .parquet("t.parquet", "SELECT * FROM (VALUES (1), (2), (3)) t (id)");
    let mut bytes = std::fs::read(project.path("t.parquet")).unwrap();
    // In Thrift's compact form: field 3, an i64 of 3, and then field 4, a list.
    let total = bytes.windows(3).rposition(|bytes| bytes == [0x16, 6, 0x19]).unwrap();
    bytes[total + 1] = 0;
    assert_eq!(project.file("t.parquet", bytes).rows("SELECT id FROM t ORDER BY id"), "1\n2\n3\n");
}

#[test]
fn declared_binary_is_text_if_it_holds_text() {
    let columns = r#"<Column name="name" type="string"/><Column name="hash" type="string"/>"#;
    let project = project("t.parquet", columns, "name, hash")
        .parquet("t.parquet", "SELECT 1 AS id, CAST('Zoë' AS bytea) AS name, X'00ff' AS hash");
    assert_eq!(project.rows("SELECT name, hash FROM t"), "Zoë,00ff\n");
    has(&project.built().warnings().concat(), &["`hash`", "hex"]);
    assert_eq!(project.drafted_rows("t.parquet", "SELECT name || '!' FROM t"), "Zoë!\n");
}

#[test]
fn parts_of_different_types_are_read_as_the_declared_one() {
    let parts = |inside| {
        project("t", inside, "n")
            .parquet("t/part-0.parquet", "SELECT 1 AS id, 9007199254740993 AS n")
            .parquet("t/part-1.parquet", "SELECT 2 AS id, CAST(7 AS double) AS n")
    };
    let query = "SELECT n + 0 FROM t ORDER BY id";
    has(&parts("").diagnostics(), &["`n` is float", r#"<Column name="n""#]);
    assert_eq!(parts(r#"<Column name="n" type="int"/>"#).rows(query), "9007199254740993\n7\n");
    assert_eq!(parts("").drafted_rows("t", query), "9007199254740993\n7\n");
}

pub const CHANGED_TABLE: &str = "
import datetime, pyarrow as pa
from deltalake import DeltaTable, write_deltalake
days = [datetime.date(2026, 1, day) for day in (1, 1, 2)]
rows = {'id': [1, 2, 3], 'name': ['Ana', 'Bo', 'Cy'], 'day': days, 'town': ['a b/c%', 'a b/c%', None]}
write_deltalake('lake/t', pa.table(rows | {'home': [{'zip': 1}] * 3}), partition_by=['day', 'town'])
DeltaTable('lake/t').delete('id = 2')
DeltaTable('lake/t').create_checkpoint()
DeltaTable('lake/t').update(new_values={'name': 'Anna'}, predicate='id = 1')
later = {'id': [4], 'name': ['Di'], 'day': days[2:], 'town': ['x'], 'home': [{'zip': 2, 'floor': 3}], 'age': [40]}
write_deltalake('lake/t', pa.table(later), mode='append', schema_mode='merge')";

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn a_delta_table_is_its_latest_version() {
    let properties = "name, day, town, age, home.zip AS zip, home.floor AS storey";
    let whole = project("lake/t", "", properties).written_by(CHANGED_TABLE);
    let query = "SELECT id, name, date_part('day', day), town, age, zip, storey FROM t ORDER BY id";
    assert_eq!(whole.rows(query), "1,Anna,1,a b/c%,,1,\n3,Cy,2,,,1,\n4,Di,2,x,40,2,3\n");
    assert_eq!(whole.built().warnings(), [""; 0]);
    let names = "SELECT name FROM t ORDER BY id";
    for (path, expected) in
        [("lake/t/day=2026-01-01", "Anna\n"), ("lake/t/**/*.parquet", "Anna\nCy\nDi\n")]
    {
        whole
            .builder()
            .source("t", whole.path(path))
            .overwrite(true)
            .run(whole.path("graph"))
            .unwrap();
        assert_eq!(csv_of(&whole.graph(), names), format!("name\n{expected}"), "{path}");
    }
    let lake = whole.file("lake/towns.csv", "code\nx\n");
    assert_eq!(lake.drafted_rows("lake", names), "Anna\nCy\nDi\n");
}

/// deltalake writes neither feature, so this log is written by the protocol's text.
const MAPPED_TABLE: &str = r#"
import json, os, struct, zlib, pyarrow as pa, pyarrow.parquet as pq
os.makedirs('t/_delta_log')
rows = {'col-1': range(10), 'col-dropped': ['x'] * 10, 'col-2': [[{'col-3': f'n{n}'}] for n in range(10)]}
pq.write_table(pa.table(rows), 't/a.parquet', row_group_size=2)
deleted = [0, 2, 3, 4, 9]
bitmap = struct.pack(f'<IQI IIHHI {len(deleted)}H', 1681511377, 1, 0, 12346, 1, 0, len(deleted) - 1, 16, *deleted)
open('t/gone.bin', 'wb').write(struct.pack('>BI', 1, len(bitmap)) + bitmap + struct.pack('>I', zlib.crc32(bitmap)))
def field(n, name, kind):
    mapping = {'delta.columnMapping.id': n, 'delta.columnMapping.physicalName': f'col-{n}'}
    return {'name': name, 'type': kind, 'nullable': True, 'metadata': mapping}
items = {'type': 'array', 'containsNull': True, 'elementType': {'type': 'struct', 'fields': [field(3, 'sku', 'string')]}}
schema = {'type': 'struct', 'fields': [field(1, 'id', 'long'), field(2, 'items', items)]}
features = ['columnMapping', 'deletionVectors']
vector = {'storageType': 'p', 'pathOrInlineDv': 'file://' + os.path.abspath('t/gone.bin'), 'offset': 1,
    'sizeInBytes': len(bitmap), 'cardinality': len(deleted)}
actions = [
    {'protocol': {'minReaderVersion': 3, 'minWriterVersion': 7, 'readerFeatures': features, 'writerFeatures': features}},
    {'metaData': {'id': 't', 'format': {'provider': 'parquet', 'options': {}}, 'schemaString': json.dumps(schema),
        'partitionColumns': [], 'configuration': {'delta.columnMapping.mode': 'name', 'delta.columnMapping.maxColumnId': '3'}}},
    {'add': {'path': 'a.parquet', 'partitionValues': {}, 'size': os.path.getsize('t/a.parquet'), 'modificationTime': 0,
        'dataChange': True, 'deletionVector': vector}}]
open(f't/_delta_log/{0:020}.json', 'w').write('\n'.join(map(json.dumps, actions)))"#;

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn deletion_vectors_and_renamed_columns_apply() {
    let project =
        project("t", "", "items[1].sku AS sku, row_id() AS place").written_by(MAPPED_TABLE);
    assert_eq!(
        project.rows("SELECT id, sku, place FROM t ORDER BY id"),
        "1,n1,1\n5,n5,2\n6,n6,3\n7,n7,4\n8,n8,5\n"
    );
    let log = format!("t/_delta_log/{:020}.json", 0);
    let newer = std::fs::read_to_string(project.path(&log))
        .unwrap()
        .replace("deletionVectors", "teleporting");
    let refused = project.file(&log, newer).run(&["validate", "m.xml"]);
    has(&refused.stderr, &["cannot read the Delta table", "teleporting"]);
}

#[test]
fn other_table_formats_are_refused_by_name() {
    for (marker, name) in [
        ("metadata/v1.metadata.json", "Iceberg"),
        ("metadata/00002-9f1c.gz.metadata.json", "Iceberg"),
        (".hoodie/hoodie.properties", "Hudi"),
    ] {
        for path in ["t", "t/data", "t/data/*.parquet"] {
            let table = project(path, "", "id")
                .parquet("t/data/a.parquet", "SELECT 1 AS id")
                .file(&format!("t/{marker}"), "{}");
            has(&table.diagnostics(), &[name, "cannot be read"]);
            has(&table.run(&["infer", path]).stderr, &[name]);
        }
    }
}

#[test]
fn a_folder_with_notes_in_a_metadata_folder_is_no_iceberg_table() {
    let project = project("t/data", "", "id")
        .parquet("t/data/a.parquet", "SELECT 1 AS id")
        .file("t/metadata/visits.metadata.json", "{}")
        .file("t/metadata/2026-01.metadata.json", "{}");
    assert_eq!(project.counts(), (1, 0));
}
