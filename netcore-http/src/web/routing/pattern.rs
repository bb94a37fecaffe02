//! Patterns: how they are written, ranked and matched.

use netcore::__private::Mistake;
use smallvec::SmallVec;

use super::path::decode;
use crate::web::SetupError;

/// Where each capture of a pattern lies in a path.
pub(in crate::web) type Spans = SmallVec<[(u32, u32); 2]>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Token {
    Literal(String),
    Digits,
    Name,
    Any,
}

impl Token {
    /// Whether a capture of this kind may hold `byte`.
    #[inline]
    pub(super) fn takes(&self, byte: u8) -> bool {
        match self {
            Self::Digits => byte.is_ascii_digit(),
            Self::Name => byte != b'/',
            Self::Any => true,
            Self::Literal(_) => false,
        }
    }
}

#[derive(Clone, Debug)]
pub(in crate::web) struct Pattern {
    pub(super) tokens: Vec<Token>,
    /// One for each capture; `*` is called so.
    pub(in crate::web) names: Vec<Box<str>>,
    /// Each capture runs as far as it can, so there is no choice to make.
    forced: bool,
}

impl Pattern {
    pub(in crate::web) fn parse(text: &str) -> Result<Self, SetupError> {
        let invalid = |cause| SetupError::Pattern { pattern: text.into(), cause };
        let pattern = Self::tokenize(text).map_err(invalid)?;
        if let Some((meaning, mend)) = text.split('/').find_map(false_friend) {
            Mistake::report("route", text, || {
                Mistake::new(format!("in the route {text:?}, {meaning}"), mend)
            });
        }
        Ok(pattern)
    }

    fn tokenize(text: &str) -> Result<Self, &'static str> {
        if !text.starts_with(['/', '*']) {
            return Err("it must start with `/` or `*`");
        } else if text.contains('?') {
            return Err("a query is no part of a path; write `%3F` for a question mark");
        } else if text.contains("**") {
            return Err("one `*` matches slashes too");
        } else if text.contains(['{', '}']) {
            return Err("a parameter is written `:name`; write `%7B` and `%7D` for braces");
        } else if text.split('/').any(|segment| matches!(segment, "." | "..")) {
            return Err("no path has a `.` or `..` segment once it is normalized");
        }
        let segments: Vec<_> = text.split('/').filter(|segment| !segment.is_empty()).collect();
        let joined =
            format!("{}{}", if text.starts_with('/') { "/" } else { "" }, segments.join("/"));
        let (mut tokens, mut names, mut rest) = (Vec::new(), Vec::<Box<str>>::new(), &*joined);
        while let Some(first) = rest.chars().next() {
            let len = match first {
                '*' => {
                    tokens.push(Token::Any);
                    names.push("*".into());
                    1
                }
                ':' | '#' => {
                    let is_word = |c: char| c.is_alphanumeric() || c == '_';
                    let name = rest[1..].split(|c| !is_word(c)).next().unwrap_or_default();
                    if name.is_empty() {
                        return Err("`:` and `#` need a name; write `%3A` or `%23` for the signs");
                    } else if names.iter().any(|taken| **taken == *name) {
                        return Err("two parameters have the same name");
                    }
                    tokens.push(if first == ':' { Token::Name } else { Token::Digits });
                    names.push(name.into());
                    1 + name.len()
                }
                _ => {
                    let len = rest.find(['*', ':', '#']).unwrap_or(rest.len());
                    let parts: Result<Vec<_>, _> = rest[..len].split('/').map(decode).collect();
                    tokens.push(Token::Literal(parts?.join("/")));
                    len
                }
            };
            rest = &rest[len..];
        }
        let forced = tokens.windows(2).all(|pair| match pair {
            [Token::Literal(_), _] => true,
            [Token::Digits | Token::Name, Token::Literal(next)] => next.starts_with('/'),
            _ => false,
        });
        Ok(Self { tokens, names, forced })
    }

    /// Sorts before that of a less specific pattern.
    pub(super) fn rank(&self) -> Vec<u8> {
        const END: u8 = 2;
        let of_token = |token: &Token| match token {
            Token::Literal(text) => vec![0; text.len()],
            Token::Digits => vec![1],
            Token::Name => vec![3],
            Token::Any => vec![4],
        };
        self.tokens.iter().flat_map(of_token).chain([END]).collect()
    }

    /// Whether it ends in `/*`, and so matches a path that lacks the slash.
    pub(super) fn ends_in_folder(&self) -> bool {
        matches!(&self.tokens[..], [.., Token::Literal(text), Token::Any] if text.ends_with('/'))
    }

    /// The captures, if the pattern matches the whole of a normal `path`.
    #[inline]
    pub(in crate::web) fn capture(&self, path: &str) -> Option<Spans> {
        // Most guards are for other paths, which differ right after the slash.
        if let Some(Token::Literal(start)) = self.tokens.first()
            && start.as_bytes().get(1).is_some_and(|own| path.as_bytes().get(1) != Some(own))
        {
            return None;
        }
        if self.forced { self.capture_forced(path) } else { self.capture_by_choice(path) }
    }

    fn capture_by_choice(&self, path: &str) -> Option<Spans> {
        if let Some(Token::Literal(start)) = self.tokens.first()
            && !path.starts_with(start.trim_end_matches('/'))
        {
            return None;
        }
        self.capture_by_table(path).or_else(|| {
            let spans =
                self.ends_in_folder().then(|| self.capture_by_table(&format!("{path}/")))?;
            let end = path.len() as u32;
            Some(spans?.into_iter().map(|(from, to)| (from.min(end), to.min(end))).collect())
        })
    }

    fn capture_forced(&self, path: &str) -> Option<Spans> {
        let (path, mut at, mut spans) = (path.as_bytes(), 0, Spans::new());
        for (index, token) in self.tokens.iter().enumerate() {
            let rest = &path[at..];
            if let Token::Literal(text) = token {
                let lacks_slash = || {
                    self.tokens[index + 1..] == [Token::Any]
                        && text.strip_suffix('/').is_some_and(|text| text.as_bytes() == rest)
                };
                if !rest.starts_with(text.as_bytes()) && !lacks_slash() {
                    return None;
                }
                at += text.len().min(rest.len());
            } else {
                let len = match token {
                    Token::Any => rest.len(),
                    _ => rest.iter().take_while(|&&byte| token.takes(byte)).count(),
                };
                if len == 0 && *token != Token::Any {
                    return None;
                }
                spans.push((at as u32, (at + len) as u32));
                at += len;
            }
        }
        (at == path.len()).then_some(spans)
    }

    /// Takes time in proportion to the path times the pattern, where backtracking would take a
    /// power of the path's length.
    fn capture_by_table(&self, text: &str) -> Option<Spans> {
        let (path, width) = (text.as_bytes(), text.len() + 1);
        // Row `t`, column `i`: whether `tokens[t..]` match `path[i..]`.
        let mut table = vec![false; (self.tokens.len() + 1) * width];
        *table.last_mut()? = true;
        for (index, token) in self.tokens.iter().enumerate().rev() {
            let (row, next) = table[index * width..].split_at_mut(width);
            let mut runs_on = false;
            for at in (0..width).rev() {
                row[at] = if let Token::Literal(literal) = token {
                    path[at..].starts_with(literal.as_bytes()) && next[at + literal.len()]
                } else {
                    let takes = path.get(at).is_some_and(|&byte| token.takes(byte));
                    runs_on = takes && (runs_on || next[at + 1]);
                    text.is_char_boundary(at) && (runs_on || (*token == Token::Any && next[at]))
                };
            }
        }
        let (mut at, mut spans) = (table[0].then_some(0)?, Spans::new());
        for (token, next) in self.tokens.iter().zip(table.chunks(width).skip(1)) {
            let run = path[at..].iter().take_while(|&&byte| token.takes(byte)).count();
            let end = match token {
                Token::Literal(literal) => {
                    at += literal.len();
                    continue;
                }
                Token::Digits => (at + 1..=at + run).rfind(|&end| next[end]),
                Token::Name => (at + 1..=at + run).find(|&end| next[end]),
                Token::Any => (at..=at + run).find(|&end| next[end]),
            }?;
            spans.push((at as u32, end as u32));
            at = end;
        }
        Some(spans)
    }
}

/// What `segment` means here and what to write, if other frameworks read it as one parameter.
fn false_friend(segment: &str) -> Option<(String, String)> {
    let is_word = |c: char| c.is_alphanumeric() || c == '_';
    let is_name = |text: &str| {
        text.starts_with(char::is_alphabetic) && text.chars().all(|c| is_word(c) || c == '-')
    };
    if let Some(name) = segment.strip_prefix('*').filter(|name| is_name(name)) {
        let first = name.bytes().next().filter(u8::is_ascii)?;
        return Some((
            format!("`{segment}` matches only paths that end in the text `{name}`"),
            format!(
                "write `*`, and read it by the name \"*\"; for that text, write `*%{first:02X}{}`",
                &name[1..]
            ),
        ));
    } else if let Some(name) = segment.strip_prefix('<').and_then(|rest| rest.strip_suffix('>')) {
        let name = name.rsplit(':').next()?.trim_end_matches('.');
        return Some((format!("`{segment}` is plain text"), format!("write `:{name}`, or `*`")));
    }
    let parameter = segment.strip_prefix([':', '#'])?;
    let (name, rest) = segment.split_at(1 + parameter.find(|c| !is_word(c))?);
    if rest.starts_with('-') && is_name(parameter) && !rest.ends_with('-') {
        Some((
            format!("`{segment}` is the parameter `{name}` and then the text `{rest}`"),
            format!(
                "write `{}`; for that text, write `{name}%2D{}`",
                segment.replace('-', "_"),
                &rest[1..]
            ),
        ))
    } else if rest == "+" || rest.starts_with('(') && rest.ends_with(')') {
        Some((
            format!("`{rest}` after `{name}` is no repetition or regular expression"),
            "write `:name` for a segment, `#name` for digits, or `*` for the rest".into(),
        ))
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::super::trie::Trie;
    use super::*;

    /// The definition, by backtracking.
    fn reference(tokens: &[Token], path: &str, at: usize) -> Option<Vec<(u32, u32)>> {
        let Some((token, rest)) = tokens.split_first() else {
            return (at == path.len()).then(Vec::new);
        };
        if let Token::Literal(text) = token {
            return path[at..].starts_with(text).then(|| reference(rest, path, at + text.len()))?;
        }
        let run = path[at..].bytes().take_while(|&byte| token.takes(byte)).count();
        let mut ends: Vec<_> = (at + usize::from(*token != Token::Any)..=at + run).collect();
        if *token == Token::Digits {
            ends.reverse();
        }
        ends.into_iter().filter(|&end| path.is_char_boundary(end)).find_map(|end| {
            Some([vec![(at as u32, end as u32)], reference(rest, path, end)?].concat())
        })
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(6), cases: 3000, ..Config::default() })]

        #[test]
        fn matching_and_the_trie_agree_with_backtracking(
            shape in "/[-/é:#*]{0,4}",
            path in "(/[-é1]{1,3}){1,3}",
        ) {
            let named = |(index, c)| if ":#".contains(c) { format!("{c}p{index}") } else { format!("{c}") };
            let text: String = shape.chars().enumerate().map(named).collect();
            if let Ok(pattern) = Pattern::tokenize(&text) {
                let end = path.len() as u32;
                let expected = reference(&pattern.tokens, &path, 0).or_else(|| {
                    let spans = reference(&pattern.tokens, &format!("{path}/"), 0);
                    let spans = spans.filter(|_| pattern.ends_in_folder())?;
                    Some(spans.iter().map(|&(from, to)| (from.min(end), to.min(end))).collect())
                });
                prop_assert_eq!(pattern.capture(&path).map(|spans| spans.to_vec()), expected.clone());
                let mut trie = Trie::default();
                trie.insert(&pattern, 0);
                trie.add_shortcuts();
                prop_assert!(expected.is_none() || trie.candidates(&path, &mut Default::default()) == [0]);
            }
        }
    }

    #[test]
    fn a_path_made_to_backtrack_is_answered() {
        let pattern = Pattern::parse("/*a*a*a*a*a*a*a*a*b").unwrap();
        assert!(pattern.capture(&format!("/{}", "a".repeat(16_000))).is_none());
    }
}
