//! The syntax of a `.env` file: what python-dotenv and Compose read. Where only one of them
//! would change a value, as with `$NAME` or `'${NAME}'`, it mostly stays as it is written.

use std::collections::HashMap;

type Variables = HashMap<String, String>;

#[derive(Debug, thiserror::Error)]
#[error("line {line} {cause}")]
pub(super) struct Fault {
    line: usize,
    cause: Cause,
}

#[derive(Debug, thiserror::Error)]
enum Cause {
    #[error("is not NAME=value")]
    Shape,
    #[error("opens a quote that is never closed")]
    OpenQuote,
    #[error("has text after its closing quote")]
    AfterQuote,
    #[error("has an unknown form of ${{NAME}}: put the value between single quotes to keep it")]
    Reference,
    #[error("needs {name}: {message}")]
    Required { name: String, message: String },
    #[error("has references that make its value longer than 1 MiB")]
    TooLong,
    #[error("has references that are nested more than {MAX_NESTING} deep")]
    TooDeep,
}

/// Each line can double a value, so forty short ones would otherwise take all memory.
const MAX_EXPANDED_BYTES: usize = 1 << 20;
const MAX_NESTING: usize = 32;

/// Stands for `\$` until references have been replaced. It is a noncharacter.
const PLAIN_DOLLAR: char = '\u{FDD0}';

/// Lines end in `\n`. In references, `environment` wins over the file's earlier lines.
pub(super) fn parse(text: &str, environment: &Variables) -> Result<Variables, Fault> {
    let (mut variables, mut rest) = (Variables::new(), text.trim_start());
    while !rest.is_empty() {
        let entry = rest;
        let look_up = |name: &str| environment.get(name).or_else(|| variables.get(name)).cloned();
        let assigned = assignment(&mut rest, &look_up).map_err(|cause| Fault {
            line: 1 + text[..text.len() - entry.len()].matches('\n').count(),
            cause,
        })?;
        variables.extend(assigned);
        rest = rest.trim_start();
    }
    Ok(variables)
}

type LookUp<'a> = &'a dyn Fn(&str) -> Option<String>;

fn first_line(text: &str) -> &str {
    text.split('\n').next().unwrap_or_default()
}

fn is_blank_or_comment(line: &str) -> bool {
    line.trim_start().chars().next().is_none_or(|first| first == '#')
}

/// Takes one entry off `rest`.
fn assignment(rest: &mut &str, look_up: LookUp<'_>) -> Result<Option<(String, String)>, Cause> {
    let line = first_line(rest);
    let Some((name, value)) = split_name(line)? else {
        *rest = &rest[line.len()..];
        return Ok(None);
    };
    let from_value = &rest[line.len() - value.trim_start().len()..];
    let (value, after) = match from_value.chars().next() {
        Some('\'') => single_quoted(&from_value[1..])?,
        Some('"') => {
            let (text, after) = double_quoted(&from_value[1..])?;
            (expand(&text, look_up, 0)?.replace(PLAIN_DOLLAR, "$"), after)
        }
        _ => {
            let is_comment = |&at: &usize| value[..at].ends_with(char::is_whitespace);
            let end = value.match_indices('#').map(|(at, _)| at).find(is_comment);
            (expand(value[..end.unwrap_or(value.len())].trim(), look_up, 0)?, &rest[line.len()..])
        }
    };
    if !is_blank_or_comment(first_line(after)) {
        return Err(Cause::AfterQuote);
    }
    *rest = &after[first_line(after).len()..];
    Ok(Some((name.into(), value)))
}

/// The name, and all that follows its `=`. A comment, or a name alone, sets nothing.
fn split_name(line: &str) -> Result<Option<(&str, &str)>, Cause> {
    if is_blank_or_comment(line) {
        return Ok(None);
    }
    let exported = line.strip_prefix("export").filter(|own| own.starts_with(char::is_whitespace));
    let line = exported.map(str::trim_start).filter(|own| !own.starts_with('=')).unwrap_or(line);
    let (name, rest) = match line.strip_prefix('\'') {
        Some(quoted) => quoted.split_once('\'').ok_or(Cause::OpenQuote)?,
        None => {
            let ends = |c: char| c.is_whitespace() || matches!(c, '=' | '#');
            line.split_at(line.find(ends).unwrap_or(line.len()))
        }
    };
    let is_word = name.chars().all(|c| c.is_alphanumeric() || "_.-".contains(c));
    match (rest.trim_start().strip_prefix('='), name.strip_suffix(':')) {
        _ if name.is_empty() => Err(Cause::Shape),
        (Some(value), _) => Ok(Some((name, value))),
        // Compose takes YAML's `NAME: value` too.
        (None, Some(name)) if !name.is_empty() => Ok(Some((name, rest))),
        (None, _) if is_word && is_blank_or_comment(rest) => Ok(None),
        (None, _) => Err(Cause::Shape),
    }
}

/// The value, and what follows its closing quote.
fn single_quoted(text: &str) -> Result<(String, &str), Cause> {
    for (at, _) in text.match_indices('\'') {
        let (inner, after) = (&text[..at], &text[at + 1..]);
        let is_escaped = (inner.len() - inner.trim_end_matches('\\').len()) % 2 == 1;
        // `'C:\dir\'` is a whole value.
        let is_last = is_blank_or_comment(first_line(after)) && !first_line(after).contains('\'');
        if !is_escaped || is_last {
            return Ok((inner.replace("\\'", "'"), after));
        }
    }
    Err(Cause::OpenQuote)
}

/// The value without its escapes, and what follows its closing quote.
fn double_quoted(text: &str) -> Result<(String, &str), Cause> {
    let (mut chars, mut value) = (text.chars(), String::new());
    loop {
        let c = match chars.next().ok_or(Cause::OpenQuote)? {
            '"' => return Ok((value, chars.as_str())),
            '\\' => match chars.next().ok_or(Cause::OpenQuote)? {
                'a' => '\x07',
                'b' => '\x08',
                't' => '\t',
                'n' => '\n',
                'v' => '\x0B',
                'f' => '\x0C',
                'r' => '\r',
                '$' => PLAIN_DOLLAR,
                own @ ('\\' | '"' | '\'') => own,
                other => {
                    value.push('\\');
                    other
                }
            },
            plain => plain,
        };
        value.push(c);
    }
}

/// Replaces each `${…}`. `text` is inside `nesting` others.
fn expand(mut text: &str, look_up: LookUp<'_>, nesting: usize) -> Result<String, Cause> {
    let mut expanded = String::new();
    while let Some((before, rest)) = text.split_once("${") {
        let mut depth = 1;
        let balanced = rest.find(|c| {
            depth += i32::from(c == '{') - i32::from(c == '}');
            depth == 0
        });
        let Some(end) = balanced.or_else(|| rest.find('}')) else { break };
        if nesting == MAX_NESTING {
            return Err(Cause::TooDeep);
        }
        expanded.extend([before, &reference(&rest[..end], look_up, nesting + 1)?]);
        if expanded.len() > MAX_EXPANDED_BYTES {
            return Err(Cause::TooLong);
        }
        text = &rest[end + 1..];
    }
    Ok(expanded + text)
}

fn reference(inner: &str, look_up: LookUp<'_>, nesting: usize) -> Result<String, Cause> {
    if let Some(value) = look_up(inner) {
        return Ok(value);
    }
    let ends = |c: char| !c.is_alphanumeric() && !matches!(c, '_' | '.');
    // To python-dotenv a dash is part of the name; to Compose it starts a default.
    let dashed = inner.find(":-").filter(|&at| look_up(&inner[..at]).is_some());
    let (name, form) = inner.split_at(dashed.or_else(|| inner.find(ends)).unwrap_or(inner.len()));
    let value = look_up(name).filter(|value| !(value.is_empty() && form.starts_with(':')));
    let mut operand = form.strip_prefix(':').unwrap_or(form).chars();
    match (operand.next(), value) {
        (None, value) if form.is_empty() => Ok(value.unwrap_or_default()),
        (Some('-' | '?'), Some(value)) => Ok(value),
        (Some('-'), None) | (Some('+'), Some(_)) => expand(operand.as_str(), look_up, nesting),
        (Some('+'), None) => Ok(String::new()),
        (Some('?'), None) => {
            let message =
                if operand.as_str().is_empty() { "it is not set" } else { operand.as_str() };
            Err(Cause::Required { name: name.into(), message: message.into() })
        }
        _ => Err(Cause::Reference),
    }
}
