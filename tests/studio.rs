//! The editor's server. `python/tests/test_studio.py` drives its page in a browser.

use std::fmt::Write as _;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use serde_json::{Value, json};
use table2graph_engine::{Editor, Studio};

use crate::examples::example;
use crate::support::*;

struct Client {
    host: String,
    token: String,
    _editor: Editor,
}

impl Client {
    fn of(project: &Project, input: impl AsRef<Path>) -> Self {
        let editor = Studio::new([input.as_ref()]).out(project.path("graph")).start().unwrap();
        let url = editor.url();
        let (host, token) = url.strip_prefix("http://").unwrap().split_once("/?token=").unwrap();
        Self { host: host.into(), token: token.into(), _editor: editor }
    }

    /// The status, and the whole response.
    fn request(&self, target: &str, headers: &str, body: &str) -> (u16, String) {
        let mut stream = TcpStream::connect(&self.host).unwrap();
        let method = if body.is_empty() { "GET" } else { "POST" };
        let length = body.len();
        write!(stream, "{method} {target} HTTP/1.1\r\n{headers}Connection: close\r\nContent-Length: {length}\r\n\r\n{body}")
            .unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        (response[9..12].parse().unwrap(), response)
    }

    fn call(&self, call: Value) -> Value {
        let host = format!("Host: {}\r\n", self.host);
        let (_, response) = self.request(&format!("/{}/api", self.token), &host, &call.to_string());
        serde_json::from_str(response.split_once("\r\n\r\n").unwrap().1).unwrap()
    }

    fn named(&self, call: &str) -> Value {
        self.call(json!({"call": call}))
    }

    fn edit(&self, change: Value) -> Value {
        let version = &self.named("state")["file"]["version"];
        self.call(json!({"call": "edit", "version": version, "changes": [change], "accepted": []}))
    }

    fn preview(&self) -> Value {
        self.call(json!({"call": "preview", "opensSourcesAgain": false}))
    }

    fn finished_job(&self) -> Value {
        let jobs = std::iter::repeat_with(|| self.named("state")["job"].take());
        jobs.inspect(|_| std::thread::sleep(std::time::Duration::from_millis(20)))
            .find(|job| job["state"] != "running")
            .unwrap()
    }
}

fn set(path: &[usize], name: &str, value: &str) -> Value {
    json!({"change": "attribute", "path": path, "name": name, "value": value})
}

fn count_of(preview: &Value, label: &str) -> Value {
    let mut labels = preview["graph"]["labels"].as_array().unwrap().iter();
    labels.find(|each| each["name"] == label).unwrap()["count"].clone()
}

#[test]
fn a_request_needs_the_token_a_loopback_host_and_no_other_origin() {
    let project = example("shop");
    let client = Client::of(&project, project.path("m.xml"));
    let Client { host, token, .. } = &client;
    assert!(host.starts_with("127.0.0.1:") && token.len() == 32);
    let own = format!("Host: {host}\r\n");
    let (page, api, state) =
        (format!("/?token={token}"), format!("/{token}/api"), r#"{"call": "state"}"#);
    let wrong_token = "0".repeat(32);
    for (target, headers, body, expected) in [
        (page.as_str(), own.clone(), "", 200),
        (&format!("/{token}/main.js"), own.clone(), "", 200),
        (&api, format!("{own}Origin: http://{host}\r\n"), state, 200),
        (&api, "Host: localhost:8765\r\nOrigin: http://localhost:8765\r\n".into(), state, 200),
        ("/", own.clone(), "", 403),
        ("/?token=", own.clone(), "", 403),
        ("/main.js", own.clone(), "", 403),
        ("/api", own.clone(), state, 403),
        (&format!("/{wrong_token}/api"), own.clone(), state, 403),
        (&format!("/{}/api", &token[..31]), own.clone(), state, 403),
        (&page, "Host: example.org\r\n".into(), "", 403),
        (&page, "Host: 127.0.0.1.example.org\r\n".into(), "", 403),
        (&api, format!("{own}Origin: http://example.org\r\n"), state, 403),
        (&api, format!("{own}Origin: http://127.0.0.1:1\r\n"), state, 403),
        (&api, format!("{own}Origin: null\r\n"), state, 403),
        (&api, own.clone(), "", 404),
        (&format!("/{token}/../m.xml"), own.clone(), "", 404),
        (&api, own.clone(), "{", 400),
    ] {
        let (status, response) = client.request(target, &headers, body);
        assert_eq!(status, expected, "{target} {headers}");
        assert!(status == 200 || !response.contains(token));
        has(&response, &["content-security-policy: default-src 'none'"]);
    }
}

#[test]
fn opening_and_saving_each_example_changes_no_byte() {
    let examples = repository().join("mappings/examples").read_dir().unwrap();
    let folders = examples.filter_map(|entry| entry.unwrap().path().read_dir().ok());
    let files = folders.flatten().map(|entry| entry.unwrap().path());
    let is_mapping =
        |path: &Path| std::fs::read_to_string(path).is_ok_and(|text| text.contains("</Mappings>"));
    let mappings: Vec<_> =
        files.filter(|path| path.extension() == Some("xml".as_ref()) && is_mapping(path)).collect();
    assert!(mappings.len() >= 3);
    for mapping in mappings {
        let bytes = std::fs::read(&mapping).unwrap();
        let project = Project::empty().file("m.xml", &bytes);
        let client = Client::of(&project, project.path("m.xml"));
        assert!(client.named("state")["file"]["root"]["children"].is_array());
        assert_eq!(client.named("save")["file"]["isSaved"], true);
        assert_eq!(std::fs::read(project.path("m.xml")).unwrap(), bytes);
        // That wrote nothing. These write the whole text, twice.
        client.edit(set(&[], "dangling", "keep"));
        client.named("save");
        assert_ne!(std::fs::read(project.path("m.xml")).unwrap(), bytes);
        client.named("undo");
        client.named("save");
        assert_eq!(std::fs::read(project.path("m.xml")).unwrap(), bytes, "{}", mapping.display());
    }
}

#[test]
fn the_page_never_gets_a_password_and_saving_keeps_it_private() {
    let source = r#"<Source name="t" url="postgres://ada:hunter2@127.0.0.1:1/shop" table="t"/>"#;
    let other = r#"<Source name="u" url='mysql://127.0.0.1:1/shop?password=hunter2' table="u" password="hunter2"/>"#;
    let mapping = format!(
        "<Mappings version=\"1\">\n{source}\n<!-- {source} -->\n<!-- Or postgres://bo:hunter2@db/x -->\n{other}\n{}</Mappings>",
        node("N", "id")
    );
    for text in [mapping.as_str(), &mapping[..mapping.len() - 5]] {
        let project = Project::empty().file("m.xml", text);
        std::fs::set_permissions(project.path("m.xml"), PermissionsExt::from_mode(0o600)).unwrap();
        let client = Client::of(&project, project.path("m.xml"));
        let answers = [
            client.named("state"),
            client.named("xml"),
            client.preview(),
            client.call(json!({"call": "table", "source": "t"})),
            client.call(json!({"call": "plan", "isSummary": false})),
            client.edit(set(&[0], "on_error", "skip")),
            client.call(json!({"call": "build", "overwrite": false})),
            client.finished_job(),
        ];
        let answers = json!(answers).to_string();
        assert!(answers.contains("127.0.0.1:1") && !answers.contains("hunter2"), "{answers}");
        assert_eq!(
            std::fs::read_to_string(project.path("m.xml")).unwrap().matches("hunter2").count(),
            5
        );
        assert_eq!(project.path("m.xml").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
}

#[test]
fn a_change_for_an_older_text_is_refused_and_an_edited_mapping_is_not_drafted_over() {
    let project = example("shop");
    let client = Client::of(&project, project.path("m.xml"));
    let version = client.named("state")["file"]["version"].clone();
    let outside = std::fs::read_to_string(project.path("m.xml")).unwrap() + "<!-- theirs -->";
    std::fs::write(project.path("m.xml"), &outside).unwrap();
    let changes = [set(&[], "dangling", "keep")];
    let refused = client
        .call(json!({"call": "edit", "version": version, "changes": changes, "accepted": []}));
    has(refused["error"].as_str().unwrap(), &["has changed meanwhile"]);

    let project = project.file("graph.mapping.xml", outside);
    let refused = project.run(&["studio", "orders.csv"]);
    assert_eq!(refused.code, Some(2));
    has(&refused.stderr, &["open graph.mapping.xml to go on with it"]);
    has(&project.run(&["studio", "m.xml", "orders.csv"]).stderr, &["the editor opens one mapping"]);
    let port = client.host.split_once(':').unwrap().1;
    has(&project.run(&["studio", "m.xml", "--port", port]).stderr, &["cannot listen on"]);
}

/// The last order is no integer, and the customers of the first ones are the last.
fn orders(count: usize) -> Project {
    let mut orders = String::from("id,customer,size\n");
    (0..count).for_each(|id| {
        writeln!(orders, "{id},{},{}", count - 1 - id, ["S", "M", "XL"][id % 3]).unwrap()
    });
    let customers: String = (0..count).map(|id| format!("{{\"id\": {id}}}\n")).collect();
    Project::new(&[
        &r#"<Source name="t" path="t.csv"><Column name="id" type="int"/></Source>"#,
        &r#"<Source name="c" path="c.jsonl"/><Source name="s" url="sqlite:s.sqlite" table="sizes"/>"#,
        &r#"<Source name="q"><Query>SELECT upper(size) AS loud FROM s</Query></Source>"#,
        &node("Order", "id"),
        &node("Customer", "id").of("c"),
        &node("Size", "loud").of("q"),
        &node("Known", "size").of("s"),
        &edge("BY", ("Order", "id"), ("Customer", "customer")),
        &edge("OF", ("Known", "size"), ("Known", "upper(size)")).of("s"),
    ])
    .file("t.csv", orders + "last,0,S\n")
    .file("c.jsonl", customers)
}

#[test]
fn a_preview_reads_only_the_first_rows_and_rejects_only_what_a_build_would() {
    let project = orders(3000);
    let sizes = "CREATE TABLE sizes (size text); INSERT INTO sizes VALUES ('S'), ('m')";
    rusqlite::Connection::open(project.path("s.sqlite")).unwrap().execute_batch(sizes).unwrap();
    let client = Client::of(&project, project.path("m.xml"));
    let preview = client.preview();
    assert_eq!(preview["mistakes"], json!([]));
    let counts = ["Order", "BY", "Customer", "Size", "OF"].map(|label| count_of(&preview, label));
    assert_eq!(counts, [1000, 1000, 2000, 2, 1]);
    assert_eq!(preview["graph"]["rejects"].as_array().unwrap().len(), 1);
    assert_eq!(preview["tables"][3]["columns"], json!([{"name": "loud", "type": "string"}]));
    let first_row =
        |source: &str| client.call(json!({"call": "table", "source": source}))["rows"][0].take();
    assert_eq!(
        [first_row("t"), first_row("c"), first_row("s")],
        [json!(["0", "2999", "S"]), json!(["0"]), json!(["S"])]
    );
    assert!([json!(["S"]), json!(["M"])].contains(&first_row("q")));
    client.edit(set(&[], "dangling", "keep"));
    assert_eq!(count_of(&client.preview(), "Customer"), 2000);

    std::fs::write(project.path("t.csv"), "id,customer,size\n1,1,S\nx,2,S\n").unwrap();
    let preview = client.preview();
    assert_eq!(count_of(&preview, "Order"), 1);
    let mistake = &preview["mistakes"][0];
    assert_eq!((&mistake["path"], &mistake["attribute"]), (&json!([0, 0]), &json!("type")));
}

#[test]
fn a_cancelled_build_leaves_no_graph() {
    let rows: String = (0..400_000).map(|id| format!("{id}\n")).collect();
    let project = Project::over(format!("id\n{rows}"), "", &[], &[&node("N", "sha512(id)")]);
    let client = Client::of(&project, project.path("m.xml"));
    assert_eq!(client.call(json!({"call": "build", "overwrite": false})), true);
    client.named("cancel");
    assert_eq!(client.finished_job()["state"], "cancelled");
    assert!(!project.path("graph/manifest.json").exists());
    has(client.named("report")["error"].as_str().unwrap(), &["there is no graph yet"]);
}
