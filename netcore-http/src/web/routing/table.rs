//! The routes of a running application, in the order that they are tried.

use http::Method;

use super::trie::{States, Trie};
use super::{Entry, Methods, Pattern, Spans};
use crate::web::SetupError;

/// What one of a [`Table`]'s patterns took from a path.
#[derive(Clone)]
pub(in crate::web) struct Captures {
    /// A route's pattern has the route's own number.
    pub(in crate::web) pattern: usize,
    pub(in crate::web) spans: Spans,
    /// Which of the request's aliases the spans lie in, if not in its own path.
    pub(in crate::web) alias: Option<u8>,
}

impl Captures {
    #[inline]
    pub(in crate::web) fn none() -> Self {
        Self { pattern: usize::MAX, spans: Spans::new(), alias: None }
    }
}

pub(in crate::web) struct Table {
    pub(in crate::web) entries: Vec<Entry>,
    /// Those of the routes, then those of interceptors and middleware.
    pub(in crate::web) patterns: Vec<Pattern>,
    pub(in crate::web) has_format_extensions: bool,
    folders: Vec<usize>,
    trie: Trie,
}

impl Table {
    pub(in crate::web) fn new(entries: Vec<Entry>) -> Result<Self, SetupError> {
        let parse = |entry: Entry| Ok((Pattern::parse(entry.route.pattern())?, entry));
        let mut routes = entries.into_iter().map(parse).collect::<Result<Vec<_>, SetupError>>()?;
        // The sort is stable, and `HEAD`'s own route comes before the `GET` that would stand in.
        let only_head = Methods::These(vec![Method::HEAD]);
        routes.sort_by_cached_key(|(pattern, entry)| (pattern.rank(), entry.methods != only_head));
        let (patterns, entries): (Vec<_>, Vec<_>) = routes.into_iter().unzip();
        let mut table = Self {
            has_format_extensions: entries.iter().any(|entry| entry.route.format_extension),
            folders: (0..entries.len())
                .filter(|&at| entries[at].methods == Methods::Files)
                .collect(),
            entries,
            patterns,
            trie: Trie::default(),
        };
        for at in 0..table.entries.len() {
            let alike = table.trie.insert(&table.patterns[at], at as u32);
            table.check(at, &alike)?;
        }
        table.trie.add_shortcuts();
        Ok(table)
    }

    /// `alike` has every earlier route that could have the same pattern.
    fn check(&self, at: usize, alike: &[u32]) -> Result<(), SetupError> {
        let pattern = self.entries[at].route.pattern();
        if self.checks(at).any(|(position, _)| position.is_none()) {
            let cause = "`typed` names a parameter that it does not have";
            return Err(SetupError::Pattern { pattern: pattern.into(), cause });
        }
        let hides = |&earlier: &usize| {
            self.patterns[earlier].tokens == self.patterns[at].tokens
                && self.checks(earlier).all(|check| self.checks(at).any(|own| own == check))
                && match (&self.entries[earlier].methods, &self.entries[at].methods) {
                    (Methods::These(first), Methods::These(second)) => {
                        first.iter().any(|method| second.contains(method))
                    }
                    (Methods::Fallback, Methods::Fallback) => true,
                    (first, _) => *first == Methods::Any,
                }
        };
        alike.iter().map(|&earlier| earlier as usize).find(hides).map_or(Ok(()), |earlier| {
            let methods = match &self.entries[at].methods {
                Methods::These(methods) => methods.iter().map(Method::as_str).collect(),
                Methods::Any | Methods::Files => vec!["any"],
                Methods::Fallback => vec!["fallback"],
            };
            let route = format!("{} {pattern}", methods.join(", "));
            let earlier = self.entries[earlier].route.pattern().into();
            Err(SetupError::DuplicateRoute { route, earlier })
        })
    }

    fn checks(&self, at: usize) -> impl Iterator<Item = (Option<usize>, std::any::TypeId)> {
        let checks = self.entries[at].route.checks.iter();
        checks.map(move |check| (self.position(at, &check.name), check.type_id))
    }

    /// Which capture of a pattern is called `name`.
    pub(in crate::web) fn position(&self, pattern: usize, name: &str) -> Option<usize> {
        self.patterns.get(pattern)?.names.iter().position(|own| **own == *name)
    }

    /// Keeps the pattern of an interceptor or of middleware, and returns its number.
    pub(in crate::web) fn add_pattern(&mut self, text: &str) -> Result<usize, SetupError> {
        self.patterns.push(Pattern::parse(text)?);
        Ok(self.patterns.len() - 1)
    }

    #[inline]
    pub(in crate::web) fn capture(&self, pattern: usize, key: &str) -> Option<Captures> {
        Some(Captures { pattern, spans: self.patterns[pattern].capture(key)?, alias: None })
    }

    /// The first route that `wanted` agrees to and that matches the path.
    #[inline]
    pub(in crate::web) fn find(
        &self,
        key: &str,
        mut wanted: impl FnMut(usize, &Entry) -> bool,
    ) -> Option<Captures> {
        let mut scratch = States::new();
        let candidates = self.trie.candidates(key, &mut scratch);
        for at in candidates.iter().map(|&at| at as usize) {
            if !wanted(at, &self.entries[at]) {
                continue;
            } else if self.patterns[at].names.is_empty() {
                return Some(Captures { pattern: at, spans: Spans::new(), alias: None });
            } else if let Some(captures) = self.checked_capture(at, key) {
                return Some(captures);
            }
        }
        None
    }

    #[inline(never)]
    fn checked_capture(&self, route: usize, key: &str) -> Option<Captures> {
        self.capture(route, key).filter(|captures| self.parses(captures, key))
    }

    /// The fallback that the path is below.
    #[cfg(any(feature = "web-files", feature = "web-service"))]
    pub(in crate::web) fn fallback(&self, key: &str) -> Option<Captures> {
        self.find(key, |_, entry| entry.methods == Methods::Fallback)
    }

    fn parses(&self, captures: &Captures, key: &str) -> bool {
        self.entries[captures.pattern].route.checks.iter().all(|check| {
            self.position(captures.pattern, &check.name).is_some_and(|position| {
                let (from, to) = captures.spans[position];
                (check.parses)(&key[from as usize..to as usize].replace('\0', "/"))
            })
        })
    }

    /// The methods that have a route for the path.
    pub(in crate::web) fn allowed(&self, key: &str) -> Vec<&Method> {
        let mut allowed = Vec::new();
        for &at in self.trie.candidates(key, &mut States::new()) {
            let matches = self.checked_capture(at as usize, key).is_some();
            if let (true, Methods::These(methods)) = (matches, &self.entries[at as usize].methods) {
                allowed.extend(methods);
            }
        }
        allowed
    }

    pub(in crate::web) fn has_folders(&self) -> bool {
        !self.folders.is_empty()
    }

    /// Whether `key` is where a folder of files is mounted.
    pub(in crate::web) fn is_file_root(&self, key: &str) -> bool {
        self.folders
            .iter()
            .filter_map(|&at| self.patterns[at].capture(key))
            .any(|spans| spans.last().is_some_and(|(from, to)| from == to))
    }

    /// Whether `stem`, which is `key` without its extension, has the better route of the two.
    pub(in crate::web) fn takes_extension(&self, method: &Method, stem: &str, key: &str) -> bool {
        let is_routed = |entry: &Entry| method == Method::OPTIONS || entry.methods.accept(method);
        let best = |path| self.find(path, |_, entry| is_routed(entry)).map(|found| found.pattern);
        best(stem).is_some_and(|at| {
            self.entries[at].route.format_extension && best(key).is_none_or(|whole| at <= whole)
        })
    }
}
