//! Workbooks as people lay them out. openpyxl writes them, and the OpenDocument one follows that standard.

use crate::support::*;

fn project(inside: &str, properties: &str, script: &str) -> Project {
    let source = format!(r#"<Source name="t" path="t.xlsx">{inside}</Source>"#);
    Project::new(&[&source, &node("t", "id").with(properties)]).written_by(&format!(
        "import datetime, openpyxl\nbook = openpyxl.Workbook()\nsheet = book.active\n\
        def rows(*all): [sheet.append(row) for row in all]\n{script}\nbook.save('t.xlsx')"
    ))
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn a_format_applies_to_text_cells_only() {
    let columns = r#"<Column name="price" type="decimal(9,3)" format="1.234,5"/><Column name="day" type="date" format="%d/%m/%y"/>"#;
    let script = "rows(['id', 'price', 'day'], [1, 1.125, datetime.date(1950, 3, 4)], [2, '1.234,5', '25/12/20'], [3, 7, None])";
    let project = project(columns, "price, day", script);
    assert_eq!(
        project.rows("SELECT price, day FROM t ORDER BY id"),
        "1.125,1950-03-04\n1234.500,2020-12-25\n7.000,\n"
    );
    assert_eq!(
        project.drafted_rows("t.xlsx", "SELECT sum(price), min(day) FROM t"),
        "1242.625,1950-03-04\n"
    );
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn a_merged_cell_gives_its_value_to_each_of_its_rows() {
    let script = "rows(['id', 'team', 'note'], [1, 'Red', 'a'], [2], [3], [4, 'Gone'], [5])\n\
        sheet.merge_cells('B2:B4'); sheet.merge_cells('B5:C5')";
    let project = project("", "team, note", script);
    assert_eq!(
        project.rows("SELECT team, note FROM t ORDER BY id"),
        "Red,a\nRed,\nRed,\nGone,\n,\n"
    );
    has(
        &project.built().warnings().concat(),
        &["cell B5 of t.xlsx is merged over several columns"],
    );
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn a_header_of_two_rows_names_each_column_by_both() {
    let script = "rows(['id', 'Home', None], [None, 'Town', 'Zip'], [1, 'Oslo', 150], [2, 'Bern', 3001])\n\
        sheet.merge_cells('A1:A2'); sheet.merge_cells('B1:C1')";
    let project = project("", r#""Home Town" AS town, "Home Zip" AS zip"#, script);
    assert_eq!(
        project.rows("SELECT id, town, zip FROM t ORDER BY id"),
        "1,Oslo,150\n2,Bern,3001\n"
    );
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn a_formula_with_no_saved_result_is_a_bad_row_only_where_it_is_used() {
    let script = "rows(['id', 'n', 'twice'], [1, 2, '=B2*2'])";
    has(
        &project("", "twice", script).failure(),
        &["row 2", "`twice`", "no saved result", "save it"],
    );
    assert_eq!(project("", "n", script).rows("SELECT n FROM t"), "2\n");
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn a_cell_in_the_far_corner_costs_nothing_and_is_named() {
    let project =
        project("", "name", "rows(['id', 'name'], [1, 'Ana'])\nsheet['XFD1048576'] = 'x'");
    assert_eq!(project.rows("SELECT id, name FROM t"), "1,Ana\n");
    has(&project.built().warnings().concat(), &["cell XFD1048576 of t.xlsx"]);
}

#[test]
#[cfg_attr(not(has_python), ignore = "needs Python")]
fn an_open_document_has_merges_repeats_and_times_too() {
    let text = |text: &str| {
        format!(
            r#"<table:table-cell office:value-type="string"><text:p>{text}</text:p></table:table-cell>"#
        )
    };
    let number = |n| {
        format!(
            r#"<table:table-cell office:value-type="float" office:value="{n}"><text:p>00{n}</text:p></table:table-cell>"#
        )
    };
    let merged = r#"<table:table-cell table:number-rows-spanned="2" office:value-type="string">
        <office:annotation><text:p>a remark</text:p></office:annotation><text:p>R<text:s text:c="2"/>&amp;<text:span>D</text:span></text:p></table:table-cell>"#;
    let times = r#"<table:table-cell table:number-columns-repeated="2" office:value-type="time" office:time-value="PT09H30M00S"/>"#;
    let row = |cells: &[&str]| format!("<table:table-row>{}</table:table-row>", cells.concat());
    let rows = [
        row(&[&["id", "team", "opens", "shuts"].map(text).concat()]),
        row(&[&number(1), merged, times]),
        row(&[&number(2), "<table:covered-table-cell/>"]),
        r#"<table:table-row table:number-rows-repeated="1000000"><table:table-cell table:number-columns-repeated="16384"/></table:table-row>"#.into(),
        row(&[&number(3)]),
    ];
    let content = format!(
        r#"<office:document-content><office:body><office:spreadsheet><table:table table:name="t">{}</table:table></office:spreadsheet></office:body></office:document-content>"#,
        rows.concat()
    );
    let project = Project::new(&[
        &r#"<Source name="t" path="t.ods"/>"#,
        &node("t", "id").with("team, shuts"),
    ])
    .file("content.xml", content)
    .written_by(
        "import zipfile\nwith zipfile.ZipFile('t.ods', 'w') as own: own.write('content.xml')",
    );
    assert_eq!(
        project.rows("SELECT id, team, shuts FROM t ORDER BY id"),
        "1,R  &D,09:30:00\n2,R  &D,\n3,,\n"
    );
}
