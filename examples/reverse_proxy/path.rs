//! Keeping a request below the path of `--to`.

use percent_encoding::percent_decode_str;

/// Whether any server could take `path` to lead above its root. Servers differ in what they decode,
/// in whether `\` divides segments and in whether `;` ends one, so each doubt counts against it.
pub fn climbs_out(path: &str) -> bool {
    let mut depth = 0_usize;
    for segment in path.split('/') {
        let decoded = percent_decode_str(segment).decode_utf8_lossy();
        let names = decoded.split(['/', '\\']).filter_map(|part| part.split(';').next());
        match names.clone().filter(|&name| name == "..").count() {
            0 => depth += usize::from(names.clone().any(|name| !matches!(name, "" | "."))),
            steps if steps <= depth => depth -= steps,
            _ => return true,
        }
    }
    false
}
