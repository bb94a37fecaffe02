//! Makes a module of each page of the manual, so that its Rust blocks are doctests. The blocks of
//! the protocol page are one program, which `pages.rs` compiles and runs.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn main() -> io::Result<()> {
    let (root, out) =
        (Path::new("../..").canonicalize()?, PathBuf::from(env::var("OUT_DIR").unwrap()));
    println!("cargo::rerun-if-changed=../../docs");
    let mut modules = String::new();
    for entry in
        fs::read_dir(root.join("docs"))?
            .map(|entry| Ok(entry?.path()))
            .chain([Ok::<_, io::Error>(root.join("README.md"))])
    {
        let page = entry?;
        match page.file_name().and_then(|name| name.to_str()?.strip_suffix(".md")) {
            Some("protocols") => {
                let text = fs::read_to_string(&page)?;
                let blocks = text.split("```").filter_map(|block| block.strip_prefix("rust\n"));
                fs::write(out.join("protocol.rs"), blocks.collect::<String>())?;
            }
            Some(name) => {
                let name = name.to_lowercase().replace('-', "_");
                modules += &format!("#[doc = include_str!({page:?})]\nmod {name}_page {{}}\n");
            }
            None => {}
        }
    }
    fs::write(out.join("pages.rs"), modules)
}
