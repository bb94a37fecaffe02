//! Settings from a `.env` file and the environment.

use std::collections::HashMap;
use std::fmt::{self, Display};
use std::path::Path;
use std::str::FromStr;
use std::{env, io};

use super::read_text;
use crate::web::SetupError;

/// Typed settings, from a `.env` file and then the process's environment, which wins.
///
/// The file may have a byte-order mark, UTF-16, any line ends, comments, `export`, quotes and
/// stray spaces. `${NAME}` is replaced, except between single quotes; any other `$` is kept.
///
/// ```
/// use netcore_http::web::Env;
///
/// let env = Env::load()?.fork([("RETRIES", "3")]);
/// assert_eq!(env.get::<u32>("RETRIES")?, Some(3));
/// # Ok::<(), netcore::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Env(HashMap<String, String>);

impl Env {
    /// Reads `.env` in the current folder, if it is there, and the environment.
    ///
    /// # Errors
    /// If the file cannot be read, with the line that is at fault.
    pub fn load() -> Result<Self, SetupError> {
        match Self::from_file(".env") {
            Err(SetupError::File { cause, .. }) if cause.kind() == io::ErrorKind::NotFound => {
                Ok(Self::default().with_environment())
            }
            other => other,
        }
    }

    /// Reads the file at `path`, and the environment.
    ///
    /// # Errors
    /// As [`load`](Self::load), and if the file is not there.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, SetupError> {
        let path = path.as_ref();
        let values = parse(&read_text(path)?).map_err(|line| {
            SetupError::content(
                path,
                format!("line {line} is not NAME=value, or its quotes do not match"),
            )
        })?;
        Ok(Self(values).with_environment())
    }

    fn with_environment(mut self) -> Self {
        let lossy = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
        self.0.extend(env::vars_os().map(|(name, value)| (lossy(name), lossy(value))));
        self
    }

    /// A copy in which `overrides` win. This one stays as it is.
    #[must_use]
    pub fn fork(
        &self,
        overrides: impl IntoIterator<Item = (impl Into<String>, impl ToString)>,
    ) -> Self {
        let mut fork = self.clone();
        fork.0.extend(overrides.into_iter().map(|(name, value)| (name.into(), value.to_string())));
        fork
    }

    /// Parses the value of `name`. One that is absent or empty gives `None`.
    ///
    /// # Errors
    /// If it does not parse. The error names the variable, and not its value, which may be secret.
    pub fn get<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, SetupError> {
        let Some(value) = self.0.get(name).filter(|value| !value.is_empty()) else {
            return Ok(None);
        };
        // The last two are for `PORT="80 "` and for `DEBUG=True`.
        let parsed = value.parse().or_else(|_| value.trim().parse());
        let parsed =
            parsed.or_else(|cause| value.trim().to_ascii_lowercase().parse().map_err(|_| cause));
        parsed.map(Some).map_err(|cause| SetupError::setting(name, cause))
    }

    /// Like [`get`](Self::get), for a variable that must be set.
    ///
    /// # Errors
    /// If it is absent or empty, or does not parse.
    pub fn require<T: FromStr<Err: Display>>(&self, name: &str) -> Result<T, SetupError> {
        self.get(name)?.ok_or_else(|| SetupError::setting(name, "it is not set"))
    }
}

/// Fails with the number of a line.
fn parse(text: &str) -> Result<HashMap<String, String>, usize> {
    let (mut lines, mut numbers, mut strict) = ((1..).zip(text.lines()), Vec::new(), String::new());
    while let Some((number, line)) = lines.next() {
        if line.trim().is_empty() || line.trim_start().starts_with('#') {
            continue;
        }
        let (name, value) = line.split_once('=').ok_or(number)?;
        let mut value = value.to_owned();
        let value = loop {
            match requote(&value) {
                Some(whole) => break whole,
                None => value.extend(["\n", lines.next().ok_or(number)?.1]),
            }
        };
        strict.extend([name.trim(), "=", &value, "\n"]);
        numbers.push(number);
    }
    let entries = dotenvy::from_read_iter(strict.as_bytes()).zip(numbers);
    entries.map(|(entry, number)| entry.map_err(|_| number)).collect()
}

/// Writes a value so that dotenvy, which reads as a shell does, keeps its spaces, backslashes and
/// dollar signs. Gives `None` while a quote is open.
fn requote(value: &str) -> Option<String> {
    let quote = value.trim_start().chars().next().filter(|c| matches!(c, '"' | '\''));
    let uncommented = value.split(" #").next()?.split("\t#").next()?.trim();
    let mut chars = quote.map_or(uncommented, |_| &value.trim_start()[1..]).chars().peekable();
    let mut strict = String::from('"');
    while let Some(c) = chars.next() {
        match c {
            _ if Some(c) == quote => {
                let rest: String = chars.collect();
                let is_over = rest.trim().is_empty() || rest.trim_start().starts_with('#');
                return Some(strict + if is_over { "\"" } else { "\" trailing" });
            }
            '\\' if quote == Some('"') && chars.peek().is_some_and(|c| "\\\"$n".contains(*c)) => {
                strict.extend([c, chars.next()?]);
            }
            '$' if quote != Some('\'') && chars.peek() == Some(&'{') => strict.push(c),
            '\\' | '"' | '$' => strict.extend(['\\', c]),
            '\n' => strict += "\\n",
            _ => strict.push(c),
        }
    }
    quote.is_none().then(|| strict + "\"")
}

impl fmt::Debug for Env {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.0.keys()).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::parse;

    #[test]
    fn a_value_reads_as_its_writer_meant_it() {
        for (line, expected) in [
            ("A=plain", "plain"),
            ("  export A = two words  # why", "two words"),
            ("A=\"  kept # too \" # why", "  kept # too "),
            ("A='${B} \\n \"x\"'", "${B} \\n \"x\""),
            ("A=pa$$word#1", "pa$$word#1"),
            ("A=\"pa$word \\\"q\\\" \\n\"", "pa$word \"q\" \n"),
            ("A=C:\\temp\\it's", "C:\\temp\\it's"),
            ("A=\"one\n# two\"", "one\n# two"),
            ("NETCORE_B=b\nA=${NETCORE_B}/c", "b/c"),
            ("A= # nothing", ""),
        ] {
            assert_eq!(parse(line).unwrap()["A"], expected, "{line}");
        }
    }

    #[test]
    fn a_fault_names_its_line() {
        for bad in ["B", "B=\"open\nC=1", "two words=1", "B=\"a\" b", "=1"] {
            assert_eq!(parse(&format!("# note\nA=1\n\n{bad}")), Err(4), "{bad}");
        }
    }
}
