//! What the compiler says to common slips, on programs built against this test's own libraries.

use std::cmp::Reverse;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

/// A library that is built already.
struct Library {
    name: &'static str,
    file: PathBuf,
}

impl Library {
    /// The newest build of `name` with which `program` compiles. Others may lack its features.
    fn for_program(name: &'static str, program: &str) -> Self {
        let folder = env::current_exe().unwrap().parent().unwrap().to_owned();
        let is_wanted = |file: &PathBuf| {
            let file = file.file_name().unwrap().to_string_lossy();
            file.starts_with(&format!("lib{name}-")) && file.ends_with(".rlib")
        };
        let files = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
        let mut files: Vec<_> = files.filter(is_wanted).collect();
        files.sort_by_key(|file| Reverse(file.metadata().unwrap().modified().unwrap()));
        let mut complaints = Vec::new();
        for library in files.into_iter().map(|file| Self { name, file }) {
            match library.check(program) {
                Ok(()) => return library,
                Err(complaint) => complaints.push(complaint),
            }
        }
        panic!("{}", complaints.join("\n"));
    }

    fn check(&self, program: &str) -> Result<(), String> {
        let folder = tempfile::tempdir().unwrap();
        let source = folder.path().join("program.rs");
        fs::write(&source, program).unwrap();
        let output = Command::new(Path::new(env!("CARGO")).with_file_name("rustc"))
            .args(["--edition=2024", "--crate-type=lib", "--emit=metadata", "--out-dir"])
            .args([folder.path(), &source])
            .arg(format!("--extern={}={}", self.name, self.file.display()))
            .arg(format!("-Ldependency={}", self.file.parent().unwrap().display()))
            .current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../.."))
            .output()
            .unwrap();
        output.status.success().then_some(()).ok_or(String::from_utf8(output.stderr).unwrap())
    }
}

fn codec_program(addition: &str) -> String {
    format!(
        "use netcore::codec::*;
        use netcore::*;
        struct Both;
        impl Decoder for Both {{
            type Item = u8;
            fn decode(&mut self, buf: &mut BytesMut) -> Result<Option<u8>> {{
                Ok(Some(buf.try_get_u8()?))
            }}
        }}
        impl Encoder<u8> for Both {{
            fn encode(&mut self, _: u8, _: &mut BytesMut) -> Result<()> {{ Ok(()) }}
        }}
        pub fn build(pipeline: &mut Pipeline) {{ _ = {addition}; }}"
    )
}

#[test]
fn a_short_read_compiles_and_a_type_that_decodes_and_encodes_is_told_to_be_a_codec() {
    let mended = codec_program(r#"pipeline.add_last("both", Codec::new(Both))"#);
    let library = Library::for_program("netcore", &mended);
    for addition in [
        r#"pipeline.add_last("both", Both)"#,
        r#"pipeline.add_first("both", Both)"#,
        r#"pipeline.add_before("a", "both", Both)"#,
        r#"pipeline.add_after("a", "both", Both)"#,
        r#"pipeline.replace("a", "both", Both)"#,
    ] {
        let complaint = library.check(&codec_program(addition)).unwrap_err();
        assert!(complaint.contains("Codec::new(it)"), "{complaint}");
    }
}

/// The compiler gives up on such a closure before it looks at the trait, so its words are its own.
/// The manual quotes them, and this keeps the quotations true.
#[test]
fn the_manual_has_the_compilers_words_for_middleware_that_returns_an_async_block() {
    let program = |middleware: &str| {
        format!(
            "use netcore_http::web::*; pub fn build() {{ _ = WebServer::new().wrap({middleware}); }}"
        )
    };
    let mended = "async |request: Request, next: Next| next.run(request).await";
    let library = Library::for_program("netcore_http", &program(mended));
    let manual = include_str!("../../docs/toolkit.md");
    for (parameters, words) in [
        ("|request, next|", "type annotations needed"),
        ("|request: Request, next: Next|", "lifetime may not live long enough"),
    ] {
        let closure = format!("{parameters} async move {{ next.run(request).await }}");
        let complaint = library.check(&program(&closure)).unwrap_err();
        assert!(complaint.contains(words) && manual.contains(words), "{complaint}");
    }
    let complaint = library.check(&program("7")).unwrap_err();
    assert!(complaint.contains(mended), "{complaint}");
}
