//! Joins the Rust blocks of the manual's protocol page into the one program that they are, for
//! `pages.rs` to compile and run.

use std::path::Path;
use std::{env, fs};

const PAGE: &str = "../../docs/protocols.md";

fn main() -> std::io::Result<()> {
    println!("cargo::rerun-if-changed={PAGE}");
    let page = fs::read_to_string(PAGE)?;
    let program: String =
        page.split("```").filter_map(|block| block.strip_prefix("rust\n")).collect();
    fs::write(Path::new(&env::var_os("OUT_DIR").unwrap_or_default()).join("protocol.rs"), program)
}
