//! `.env` files, as python-dotenv and Compose read them.

use netcore_http::web::Env;

fn read(text: &str) -> Result<String, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, format!("NC_SET=b\nNC_EMPTY=\n{text}")).unwrap();
    let env = Env::from_file(&file).map_err(|error| error.to_string())?;
    Ok(env.get("NC").unwrap().unwrap_or_default())
}

#[track_caller]
fn assert_reads(cases: &[(&str, &str)]) {
    for (text, expected) in cases {
        assert_eq!(read(text).as_deref(), Ok(*expected), "{text}");
    }
}

#[test]
fn a_value_reads_as_both_read_it() {
    assert_reads(&[
        ("  export NC = two words  # why", "two words"),
        ("NC=\"  kept # too \" # why", "  kept # too "),
        ("NC=a#b", "a#b"),
        ("NC= # nothing", ""),
        ("NC=C:\\temp\\it's", "C:\\temp\\it's"),
        ("NC=\"one\n# two\"", "one\n# two"),
        (r#"NC="a\tb\r\n\\ \"q\" \x""#, "a\tb\r\n\\ \"q\" \\x"),
        (r"NC='Let\'s \n go'", r"Let's \n go"),
        ("NC=${NC_SET}/c${NC_UNSET}", "b/c"),
        ("NC=${NC_UNSET:-8080}", "8080"),
        ("NC=\"${NC_SET:-8080} ${NC_UNSET:-http://a:1/ b}\"", "b http://a:1/ b"),
        ("NC_BARE\nNC=1\nNC=${NC}2", "12"),
    ]);
}

#[test]
fn the_forms_of_compose_are_read() {
    assert_reads(&[
        ("NC=${NC_EMPTY:-a}/${NC_EMPTY-b}/${NC_UNSET-c}", "a//c"),
        ("NC=${NC_SET:+a}/${NC_EMPTY:+b}/${NC_EMPTY+c}/${NC_UNSET+d}", "a//c/"),
        ("NC=${NC_UNSET:-${NC_EMPTY:-${NC_SET}}}!", "b!"),
        ("NC=${NC_SET:?no}${NC_EMPTY?no}${NC_SET:-${NC_UNSET?no}}", "bb"),
        ("NC=${NC_SET:-{\"a\":1}}", "b"),
        ("NC: a=b", "a=b"),
        ("NC='${NC_SET}'", "${NC_SET}"),
        (r#"NC="\${NC_SET}""#, "${NC_SET}"),
    ]);
}

#[test]
fn the_forms_of_python_are_read() {
    assert_reads(&[
        ("NC=pa$$word$NC_SET${", "pa$$word$NC_SET${"),
        ("'NC'=1", "1"),
        ("nc-x.y=1\nNC=${nc-x.y}", "1"),
    ]);
}

#[test]
fn a_windows_folder_may_end_in_its_backslash() {
    assert_reads(&[("NC='C:\\dir\\' # note\nNC_OTHER='x'", "C:\\dir\\")]);
}

#[test]
fn the_environment_wins_inside_a_value_too() {
    assert_eq!(read("PATH=ours\nNC=${PATH}").ok(), std::env::var("PATH").ok());
}

#[test]
fn a_fault_names_its_line_and_its_cause() {
    for (text, cause) in [
        ("B=\"open\nC=1", "quote"),
        ("B=\"a\" b", "quote"),
        ("two words=1", "NAME=value"),
        ("=1", "NAME=value"),
        ("B=${NC_UNSET:?give the port}", "NC_UNSET: give the port"),
        ("B=${NC_SET/a/b}", "${"),
    ] {
        let error = read(&format!("A='1\n2'\n# note\n\n{text}")).unwrap_err();
        assert!(error.contains("line 7") && error.contains(cause), "{text}: {error}");
    }
}
