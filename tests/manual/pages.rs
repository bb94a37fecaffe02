//! The manual is complete, and its protocol page is a program whose tests pass.

use std::fs;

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
