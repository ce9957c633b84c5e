//! `infer` on declared keys.

use serde_json::json;

use crate::support::*;

fn drafted(sql: &str, model: &str) -> (Project, String) {
    let project = Project::empty().sqlite("t.db", sql);
    let draft = project.infer("t.db", model);
    (project, draft)
}

const SCHOOL: &str = "CREATE TABLE pupil (id INTEGER PRIMARY KEY, name TEXT);
    CREATE TABLE course (code TEXT PRIMARY KEY, title TEXT);
    CREATE TABLE takes (pupil INT CONSTRAINT by_pupil REFERENCES pupil, course TEXT, grade INT,
        PRIMARY KEY (pupil, course), CONSTRAINT [of course] FOREIGN KEY (course) REFERENCES COURSE (CODE));
    INSERT INTO pupil VALUES (1, 'Ada'), (2, NULL); INSERT INTO course VALUES ('M', 'Maths'); INSERT INTO takes VALUES (1, 'M', 5)";

#[test]
fn the_three_models_differ_in_what_becomes_a_node() {
    let rows = r#"
        ["pupil","1"] {"id":1,"name":"Ada"}
        ["pupil","2"] {"id":2}
        ["course","M"] {"code":"M","title":"Maths"}"#;
    let links = r#"
        ["takes","1","M"] ["by_pupil"] ["pupil","1"] {}
        ["takes","1","M"] ["of course"] ["course","M"] {}"#;
    drafted(SCHOOL, "full").0.build().is(&format!(
        r#"{rows}
        ["pupil","1"] ["takes","1","M"] ["course","M"] {{"pupil":1,"course":"M","grade":5}}"#
    ));
    drafted(SCHOOL, "node").0.build().is(&format!(
        r#"{rows}{links}
        ["takes","1","M"] {{"pupil":1,"course":"M","grade":5}}"#
    ));
    let zero = drafted(SCHOOL, "zero").0.build();
    zero.is(&format!(
        r#"{links}
        ["pupil","1"] {{"id":1}}
        ["pupil","2"] {{"id":2}}
        ["course","M"] {{"code":"M"}}
        ["takes","1","M"] {{"pupil":1,"course":"M"}}
        ["pupil_name","1"] {{"id":1,"value":"Ada"}}
        ["course_title","M"] {{"code":"M","value":"Maths"}}
        ["takes_grade","1","M"] {{"pupil":1,"course":"M","value":5}}
        ["pupil","1"] ["has_pupil_name"] ["pupil_name","1"] {{}}
        ["course","M"] ["has_course_title"] ["course_title","M"] {{}}
        ["takes","1","M"] ["has_takes_grade"] ["takes_grade","1","M"] {{}}"#
    ));
    assert_eq!(
        (&zero.stats["conciseness"], &zero.stats["connectivity"]),
        (&json!(12), &json!(5.0 / 7.0))
    );
}

#[test]
fn a_link_table_stays_nodes_if_edges_would_lose_a_row() {
    let (project, draft) = drafted(
        "CREATE TABLE p (id INTEGER PRIMARY KEY); INSERT INTO p VALUES (1), (2);
        CREATE TABLE twice (a INT REFERENCES p, b INT REFERENCES p); INSERT INTO twice VALUES (1, 2), (1, 2);
        CREATE TABLE nulls (a INT REFERENCES p, b INT REFERENCES p); INSERT INTO nulls VALUES (1, 2), (1, NULL), (NULL, NULL);
        CREATE TABLE lost (id INTEGER PRIMARY KEY, a INT REFERENCES p, b INT REFERENCES p); INSERT INTO lost VALUES (1, 1, 9);
        CREATE TABLE plain (v); INSERT INTO plain VALUES ('x'), ('x')",
        "full",
    );
    let built = project.build();
    assert_eq!(built.stats["node_labels"], json!({"p": 2, "nulls": 3, "lost": 1, "plain": 2}));
    assert_eq!(
        built.stats["edge_labels"],
        json!({"twice": 2, "nulls_a": 2, "nulls_b": 1, "lost_a": 1, "lost_b": 0})
    );
    assert_eq!(csv_of(&project.graph(), "SELECT * EXCLUDE (_uri) FROM lost"), "id,b\n1,9\n");
    has(&draft, &["stays nodes"]);
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn composite_unique_and_circular_keys_all_give_edges() {
    let sql = "CREATE TABLE room (floor int, door int, tag varchar(9) UNIQUE, keeper int, PRIMARY KEY (floor, door));
        CREATE TABLE badge (code varchar(9) UNIQUE, colour varchar(9));
        CREATE TABLE staff (id int PRIMARY KEY, boss int, f int, d int, tag varchar(9), badge varchar(9),
            CONSTRAINT led FOREIGN KEY (boss) REFERENCES staff (id), CONSTRAINT sits FOREIGN KEY (f, d) REFERENCES room (floor, door),
            CONSTRAINT opens FOREIGN KEY (tag) REFERENCES room (tag), CONSTRAINT wears FOREIGN KEY (badge) REFERENCES badge (code));
        INSERT INTO room VALUES (1, 2, 'blue', NULL);
        INSERT INTO badge VALUES ('b', 'red'), (NULL, 'grey'), (NULL, 'grey');
        INSERT INTO staff VALUES (7, NULL, 1, 2, 'blue', 'b'), (8, 7, 3, NULL, NULL, NULL)";
    let expected = r#"
        ["room","1","2"] {"floor":1,"door":2,"tag":"blue"}
        ["badge","b",null] {"code":"b","colour":"red"}
        ["badge",null,"2"] {"row_id":2,"colour":"grey"}
        ["badge",null,"3"] {"row_id":3,"colour":"grey"}
        ["staff","7"] {"id":7}
        ["staff","8"] {"id":8,"f":3}
        ["staff","8"] ["led"] ["staff","7"] {}
        ["staff","7"] ["sits"] ["room","1","2"] {}
        ["staff","7"] ["opens"] ["room","1","2"] {}
        ["staff","7"] ["wears"] ["badge","b",null] {}"#;
    let (project, draft) =
        drafted(&sql.replace("keeper int", "keeper int REFERENCES staff"), "full");
    assert_eq!(project.build().is(expected).rejects, "");
    has(&draft, &["room → staff → room", "staff → staff"]);
    for database in
        [Kind::Postgres, Kind::Mysql].into_iter().map(|kind| Database::new(kind, "shapes", sql))
    {
        assert_eq!(database.drafted("full").build().is(expected).rejects, "");
    }
}

#[test]
#[cfg_attr(not(has_databases), ignore = "needs database servers")]
fn a_foreign_key_that_matches_in_another_case_still_gives_its_edge() {
    let sql = "CREATE TABLE land (code varchar(2) PRIMARY KEY);
        CREATE TABLE town (id int PRIMARY KEY, land varchar(2), CONSTRAINT lies FOREIGN KEY (land) REFERENCES land (code));
        INSERT INTO land VALUES ('NO');\nINSERT INTO town VALUES (1, 'no')";
    let expected = r#"
        ["land","NO"] {"code":"NO"}
        ["town","1"] {"id":1,"land":"no"}
        ["town","1"] ["lies"] ["land","NO"] {}"#;
    drafted(&sql.replace("(2) PRIMARY", "(2) COLLATE NOCASE PRIMARY"), "full")
        .0
        .build()
        .is(expected);
    Database::new(Kind::Mysql, "cases", sql).drafted("full").build().is(expected);
}

#[test]
fn a_foreign_key_of_another_type_still_gives_its_edge() {
    let sql = "CREATE TABLE shift (at DATETIME PRIMARY KEY); INSERT INTO shift VALUES ('2020-01-02 03:04:05');
        CREATE TABLE note (id INTEGER PRIMARY KEY, at TEXT REFERENCES shift); INSERT INTO note VALUES (1, '2020-01-02 03:04:05')";
    assert_eq!(drafted(sql, "full").0.counts(), (2, 1));
}

#[test]
fn a_sqlite_key_with_nulls_or_twins_loses_no_row() {
    let sql = "CREATE TABLE a (k TEXT PRIMARY KEY); INSERT INTO a VALUES (NULL), (NULL), ('x');
        CREATE TABLE b (k PRIMARY KEY, a REFERENCES a, gone REFERENCES nowhere); INSERT INTO b VALUES (1, 'x', 5), ('1', NULL, 6)";
    let (project, _) = drafted(sql, "full");
    assert_eq!(project.counts(), (5, 1));
    assert_eq!(
        csv_of(&project.graph(), "SELECT k, gone FROM b ORDER BY gone"),
        "k,gone\n1,5\n1,6\n"
    );
}

#[test]
fn any_name_stays_text_in_the_draft() {
    let sql = r#"CREATE TABLE "a --> <b> & ${c}" ("null" INTEGER PRIMARY KEY, "_uri", "x ""--y", "${z}", "from", " from", "line
break");
        CREATE TABLE rejects (id INTEGER PRIMARY KEY, "o'k" CONSTRAINT same REFERENCES "a --> <b> & ${c}");
        CREATE TABLE more (id INTEGER PRIMARY KEY, r CONSTRAINT same REFERENCES rejects);
        INSERT INTO "a --> <b> & ${c}" VALUES (1, 2, 3, 4, 5, 6, 7); INSERT INTO rejects VALUES (1, 1); INSERT INTO more VALUES (1, 1)"#;
    drafted(sql, "full").0.build().is(r#"
        ["a --> <b> & $_{c}","1"] {"null":1,"column_uri":2,"x \"--y":3,"${z}":4,"from":5," from":6,"line\nbreak":7}
        ["rejects_2","1"] {"id":1}
        ["more","1"] {"id":1}
        ["rejects_2","1"] ["rejects_2_o'k"] ["a --> <b> & $_{c}","1"] {}
        ["more","1"] ["more_r"] ["rejects_2","1"] {}"#);
    assert_eq!(drafted(sql, "zero").0.counts(), (9, 8));
}

#[test]
fn a_draft_runs_from_anywhere_and_never_replaces_edits() {
    let (project, draft) = drafted(SCHOOL, "full");
    has(&draft, &[r#"url="sqlite:t.db""#]);
    let printed = project.run(&["infer", "t.db"]).ok();
    assert_eq!(Project::empty().file("m.xml", printed).counts(), (3, 1));
    project.run(&["infer", "t.db", "--out", "new/folder/m.xml"]).ok();
    project.run(&["validate", "new/folder/m.xml"]).ok();

    assert_ne!(project.infer("t.db", "node"), draft);
    let project = project.file("m.xml", draft.replace(">pupil<", ">Pupil<"));
    for out in ["m.xml", "t.db"] {
        let refused = project.run(&["infer", "t.db", "--out", out]);
        assert_eq!(refused.code, Some(2));
        has(&refused.stderr, &["not an unedited draft", "--overwrite"]);
    }
    project.run(&["infer", "t.db", "--out", "m.xml", "--overwrite"]).ok();
}
