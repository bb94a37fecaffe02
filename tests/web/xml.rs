//! Values as XML.

use std::collections::BTreeMap;
use std::process::Command;

use netcore_http::web::WebServer;
use netcore_http::{Method, Request};
use serde::Serialize;
use serde_json::{Value, json};
use support::program;

fn xml(value: impl Serialize + Send + Sync + 'static) -> String {
    let web = WebServer::new().get("/", async move |req| req.negotiate(&value));
    let mut request = Request::new(Method::GET, "/").unwrap();
    request.headers_mut().insert("accept", "text/html,application/xml;q=0.9,*/*;q=0.8").unwrap();
    String::from_utf8(web.build().unwrap().call(request).unwrap().body().to_vec()).unwrap()
}

#[test]
fn the_keys_of_a_map_stay_text() {
    assert_eq!(
        xml(json!({"script": {"@xmlns": "http://www.w3.org/1999/xhtml", "$text": "1"}})),
        "<response><script><entry key=\"$text\">1</entry>\
         <entry key=\"@xmlns\">http://www.w3.org/1999/xhtml</entry></script></response>"
    );
    assert_eq!(
        xml(json!({"": 0, "a:b": 1, "first name": "<", "x\"\n": null, "имя": true})),
        "<response><entry key=\"\">0</entry><entry key=\"a:b\">1</entry><entry key=\"first name\">&lt;</entry>\
         <entry key=\"x&quot;&#10;\"/><имя>true</имя></response>"
    );
    assert_eq!(xml(BTreeMap::from([(1, 2)])), "<response><entry key=\"1\">2</entry></response>");
}

#[test]
fn lists_keep_their_shape() {
    assert_eq!(
        xml(json!([[1, 2], [3], []])),
        "<response><item><item>1</item><item>2</item></item><item><item>3</item></item><item/></response>"
    );
    assert_eq!(
        xml(json!({"a": [1, [2]], "b": []})),
        "<response><a>1</a><a><item>2</item></a><b/></response>"
    );
    assert_eq!(xml(None::<u8>), "<response/>");
}

#[derive(Serialize)]
enum Shape {
    Dot,
    Circle(f32),
    Line(u8, u8),
    Square {
        #[serde(rename = "@side")]
        side: u8,
    },
}

#[test]
fn a_struct_keeps_its_own_attributes_text_and_choices() {
    #[derive(Serialize)]
    struct Label {
        #[serde(rename = "@xml:lang")]
        language: &'static str,
        #[serde(rename = "$text")]
        text: &'static str,
    }
    #[derive(Serialize)]
    struct Drawing {
        label: Label,
        #[serde(rename = "@size")]
        size: [u8; 2],
        none: Vec<u8>,
        start: Shape,
        #[serde(rename = "$value")]
        shapes: Vec<Shape>,
    }
    let shapes = vec![Shape::Dot, Shape::Circle(0.1), Shape::Line(1, 2), Shape::Square { side: 3 }];
    let label = Label { language: "en", text: "A & \"B\"" };
    assert_eq!(
        xml(Drawing { label, size: [4, 3], none: Vec::new(), start: Shape::Dot, shapes }),
        "<Drawing size=\"4 3\"><label xml:lang=\"en\">A &amp; \"B\"</label><start>Dot</start>\
         <Dot/><Circle>0.1</Circle><Line>1</Line><Line>2</Line><Square side=\"3\"/></Drawing>"
    );
}

#[test]
fn an_enum_with_content_can_be_a_field_or_the_root() {
    assert_eq!(xml([Shape::Circle(2.0)]), "<response><item><Circle>2</Circle></item></response>");
    assert_eq!(xml(Shape::Line(1, 2)), "<Line><item>1</item><item>2</item></Line>");
}

#[test]
fn a_flattened_struct_keeps_its_attributes_and_a_flattened_map_gets_none() {
    #[derive(Serialize)]
    struct Note {
        #[serde(rename = "@id")]
        id: u8,
        #[serde(flatten)]
        rest: Value,
    }
    assert_eq!(
        xml(Note { id: 1, rest: json!({"@id": 2, "@x": 3}) }),
        "<response id=\"1\"><entry key=\"@id\">2</entry><entry key=\"@x\">3</entry></response>"
    );
}

#[test]
fn expat_reads_back_a_key_of_any_character() {
    const SCRIPT: &str = "import sys, xml.etree.ElementTree as tree
root = tree.parse(sys.argv[1]).getroot()
print(sum(child.get('key', child.tag) == child.text for child in root))";
    let Some(python) = program("python3") else { return };
    let characters = "\t\n\r".chars().chain(' '..='\u{FFFD}').chain(['😀']);
    let keys = characters.flat_map(|c| [format!("{c}"), format!("a{c}")]);
    let map: BTreeMap<_, _> = keys.map(|key| (key.clone(), key)).collect();
    let (count, file) = (map.len(), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&file, xml(map)).unwrap();
    let output = Command::new(python).args(["-c", SCRIPT]).arg(file.path()).output().unwrap();
    assert_eq!(
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
        format!("{count}\n")
    );
}
