//! Compares each crate's public API with its listing in this folder.
//!
//! With `--update`, new items are added to the listing. Nothing takes a line out of it: what is
//! listed is released.

use std::collections::BTreeSet;
use std::error::Error;
use std::path::Path;
use std::process::{Command, ExitCode};
use std::{env, fs};

use public_api::PublicItem;

const CRATES: [&str; 4] = ["netcore", "netcore-http", "netcore-http2", "netcore-http3"];

/// Types that are defined in another crate than they were released in: the released path, which is
/// now a re-export, and the paths by which rustdoc names the definition.
const MOVED: [(&str, &[&str]); 5] = [
    ("netcore_http::client::ChannelPool", &["netcore::pool::ChannelPool"]),
    ("netcore_http::client::Lease", &["netcore::pool::Lease"]),
    ("netcore_http::client::PoolError", &["netcore::pool::PoolError"]),
    ("netcore_http::client::PoolOptions", &["netcore::pool::PoolOptions"]),
    (
        "netcore_http::client::Pending",
        &["netcore::pool::Pending", "netcore::calls::Pending", "netcore::Pending"],
    ),
];

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// Rustdoc's JSON is unstable, so the `public-api` dependency must suit the compiler's version.
fn document(root: &Path) -> Result<()> {
    let mut cargo = Command::new("cargo");
    cargo.args(["doc", "--quiet", "--no-deps", "--all-features"]);
    cargo.args(CRATES.iter().flat_map(|name| ["--package", name])).current_dir(root);
    cargo
        .env("RUSTC_BOOTSTRAP", "1")
        .env("RUSTDOCFLAGS", "-Z unstable-options --output-format json");
    if cargo.status()?.success() { Ok(()) } else { Err("`cargo doc` failed".into()) }
}

/// Of the traits that the compiler implements, programs count on `Send` and `Sync`. A trait that a
/// type lacks is no promise, and neither is a destructor.
fn is_promise(line: &str) -> bool {
    const INCIDENTAL: [&str; 6] = ["Freeze", "Unpin", "UnwindSafe", "Structural", "Drop", " !"];
    !line.starts_with("impl")
        || line.contains(" for ") && !INCIDENTAL.iter().any(|word| line.contains(word))
}

fn present_items(root: &Path, name: &str) -> Result<Vec<String>> {
    let name = name.replace('-', "_");
    let json = root.join("target/doc").join(&name).with_extension("json");
    let api = public_api::Builder::from_rustdoc_json(json).omit_blanket_impls(true).build()?;
    let implements = |line: String| line.starts_with("impl") && line.contains(" for ");
    let implementations: Vec<_> =
        api.items().filter(|item| implements(item.to_string())).map(PublicItem::id).collect();
    // The line of a trait's implementation stands for its methods.
    let is_implied = |item: &PublicItem| {
        item.parent_id().is_some_and(|parent| implementations.contains(&parent))
            && item.to_string().contains(" fn ")
    };
    let lines =
        api.items().filter(|item| !is_implied(item)).map(|item| shorten(&item.to_string(), &name));
    let mut seen = BTreeSet::new();
    Ok(lines.filter(|line| is_promise(line) && seen.insert(line.clone())).collect())
}

/// Drops the modules from paths into other crates: they are those of the definition, which may be
/// private and may move.
fn shorten(line: &str, own: &str) -> String {
    let words = line.split_inclusive(|c: char| !(c.is_alphanumeric() || c == '_' || c == ':'));
    let short = words.map(|word| match word.split_once("::").zip(word.rsplit_once("::")) {
        Some((("core" | "alloc" | "std", _), (_, last))) => last.into(),
        Some(((root, _), (_, last))) if root != own && !root.is_empty() => {
            format!("{root}::{last}")
        }
        _ => word.to_owned(),
    });
    short.collect()
}

/// What a line promises, so that two spellings of one item are equal. Whether a struct's private
/// fields have names is no promise.
fn promise_of(line: &str) -> String {
    let fields =
        line.rsplit_once("(_").filter(|_| line.contains("pub struct ") && line.ends_with("_)"));
    let line = fields.map_or(line, |(name, _)| name);
    let renames =
        MOVED.iter().flat_map(|(released, now)| now.iter().map(move |now| (now, released)));
    renames.fold(line.into(), |line, (now, released)| line.replace(now, released))
}

fn main() -> Result<ExitCode> {
    let updates = match &env::args().skip(1).collect::<Vec<_>>()[..] {
        [] => false,
        [flag] if flag == "--update" => true,
        _ => return Err("the only flag is --update".into()),
    };
    let here = Path::new(env!("CARGO_MANIFEST_DIR"));
    let (root, mut faults, mut kept) = (here.join("../.."), 0, BTreeSet::new());
    document(&root)?;
    for name in CRATES {
        let (file, present) = (here.join(name).with_extension("txt"), present_items(&root, name)?);
        let mut listed: Vec<_> = fs::read_to_string(&file)?.lines().map(String::from).collect();
        kept.extend(present.iter().map(|line| promise_of(line)));
        for line in listed.iter().filter(|line| !kept.contains(&promise_of(line))) {
            eprintln!("released, and now gone: {line}");
            faults += 1;
        }
        // A new line goes behind the one that it follows in rustdoc's order.
        let (mut promises, mut at): (Vec<_>, _) =
            (listed.iter().map(|l| promise_of(l)).collect(), 0);
        for line in present {
            let promise = promise_of(&line);
            if let Some(found) = promises.iter().position(|listed| *listed == promise) {
                at = found + 1;
            } else if updates {
                promises.insert(at, promise);
                listed.insert(at, line);
                at += 1;
            } else {
                eprintln!("not listed yet (use --update): {line}");
                faults += 1;
            }
        }
        if updates {
            fs::write(file, listed.join("\n") + "\n")?;
        }
    }
    Ok(if faults == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
