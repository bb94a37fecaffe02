//! The manual is complete, and its protocol page is a program whose tests pass.

use std::fs;
use std::path::{Path, PathBuf};

#[allow(dead_code, reason = "its main function serves, so it is only compiled")]
mod protocol_page {
    include!(concat!(env!("OUT_DIR"), "/protocol.rs"));
}

#[test]
fn every_page_is_listed_in_the_readme() {
    for page in fs::read_dir("../../docs").unwrap().map(|entry| entry.unwrap().path()) {
        let name = page.strip_prefix("../..").unwrap().to_str().unwrap();
        if name.ends_with(".md") {
            assert!(include_str!("../../README.md").contains(name), "{name}");
        }
    }
}

const GUARANTEES: &str = include_str!("../../docs/guarantees.md");

/// All the Rust under `folder`.
fn sources(folder: &Path) -> String {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let read = |path: PathBuf| match path.extension() {
        _ if path.is_dir() => sources(&path),
        Some(extension) if extension == "rs" => fs::read_to_string(path).unwrap(),
        _ => String::new(),
    };
    paths.map(read).collect()
}

#[test]
fn every_guarantee_names_a_test_and_all_that_it_names_exist() {
    let root = Path::new("../..");
    for promise in GUARANTEES.split("\n- ").skip(1) {
        let tests = promise.split("\n\n").next().unwrap().split("\n  - `").skip(1);
        let names: Vec<_> = tests.map(|line| line.split('`').next().unwrap()).collect();
        assert!(!names.is_empty(), "no test is named for: {promise}");
        for (place, name) in names.iter().map(|name| name.split_once("::").unwrap()) {
            let folder =
                if place.starts_with("netcore") { root.into() } else { root.join("tests") };
            let is_there = sources(&folder.join(place)).contains(&format!("fn {name}("));
            assert!(is_there, "{place} has no test {name}");
        }
    }
    for path in GUARANTEES.split('`').skip(1).step_by(2).filter(|code| code.starts_with("tests/")) {
        assert!(root.join(path).exists(), "{path} is gone");
    }
}
