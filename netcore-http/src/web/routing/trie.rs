//! All patterns as one automaton, so that a look-up does not visit routes one by one.

use smallvec::{SmallVec, smallvec};

use super::pattern::{Pattern, Token};

pub(super) type States = SmallVec<[u32; 8]>;

#[derive(Default)]
struct Node {
    literals: Vec<(u8, u32)>,
    captures: Vec<(Token, u32)>,
    /// The capture that this node is inside of, and that may take more.
    within: Option<Token>,
    routes: Vec<u32>,
    /// One for each of the literals.
    shortcuts: Vec<Shortcut>,
}

/// Text that has no branch after its first byte, and the node at its end.
struct Shortcut {
    first: u8,
    rest: Box<[u8]>,
    end: u32,
}

impl Node {
    #[inline]
    fn after(&self, byte: u8) -> Option<u32> {
        self.literals.iter().find(|(label, _)| *label == byte).map(|&(_, next)| next)
    }

    /// Whether it is a `*` that ends its patterns, and so takes whatever is left.
    fn takes_the_rest(&self) -> bool {
        matches!(self.within, Some(Token::Any))
            && self.literals.is_empty()
            && self.captures.is_empty()
    }
}

pub(super) struct Trie(Vec<Node>);

impl Default for Trie {
    fn default() -> Self {
        Self(vec![Node::default()])
    }
}

impl Trie {
    /// Routes are inserted in ascending order. Returns the earlier ones that end at the same node.
    pub(super) fn insert(&mut self, pattern: &Pattern, route: u32) -> Vec<u32> {
        let (mut at, mut before_slash) = (0, 0);
        for token in &pattern.tokens {
            if let Token::Literal(text) = token {
                for byte in text.bytes() {
                    before_slash = at;
                    at = self.0[at].after(byte).unwrap_or_else(|| {
                        let next = self.grow(None);
                        self.0[at].literals.push((byte, next));
                        next
                    }) as usize;
                }
            } else {
                let known = self.0[at].captures.iter().find(|(kind, _)| kind == token);
                at = known.map(|&(_, next)| next).unwrap_or_else(|| {
                    let next = self.grow(Some(token.clone()));
                    self.0[at].captures.push((token.clone(), next));
                    next
                }) as usize;
            }
        }
        let alike = self.0[at].routes.clone();
        self.0[at].routes.push(route);
        if pattern.ends_in_folder() {
            self.0[before_slash].routes.push(route);
        }
        alike
    }

    /// Lets look-ups compare whole runs of text that has no branch. No route is inserted after it.
    pub(super) fn add_shortcuts(&mut self) {
        let mut starts = vec![0];
        while let Some(start) = starts.pop() {
            for (first, mut end) in self.0[start].literals.clone() {
                let mut rest = Vec::new();
                while let Node { literals, captures, routes, .. } = &self.0[end as usize]
                    && let ([(byte, next)], [], []) = (&literals[..], &captures[..], &routes[..])
                {
                    rest.push(*byte);
                    end = *next;
                }
                starts.push(end as usize);
                self.0[start].shortcuts.push(Shortcut { first, rest: rest.into(), end });
            }
        }
    }

    fn grow(&mut self, within: Option<Token>) -> u32 {
        self.0.push(Node { within, ..Node::default() });
        self.0.len() as u32 - 1
    }

    /// Every route that matches `path`, in ascending order. It sees bytes, so it may add one whose
    /// captures would split a character. `scratch` holds them if no node does.
    #[inline]
    pub(super) fn candidates<'a>(&'a self, path: &str, scratch: &'a mut States) -> &'a [u32] {
        let (mut at, mut rest) = (0, path.as_bytes());
        while let node = &self.0[at as usize]
            && node.captures.is_empty()
        {
            let Some((&byte, tail)) = rest.split_first() else { return &node.routes };
            let Some(way) = node.shortcuts.iter().find(|way| way.first == byte) else { return &[] };
            let tail = if way.rest.is_empty() { Some(tail) } else { tail.strip_prefix(&*way.rest) };
            let Some(tail) = tail else { return &[] };
            (at, rest) = (way.end, tail);
        }
        let node = &self.0[at as usize];
        if let ([(_, only)], [next, ..]) = (&node.captures[..], rest)
            && self.0[*only as usize].takes_the_rest()
            && node.after(*next).is_none()
        {
            return &self.0[*only as usize].routes;
        }
        *scratch = self.simulate(at, rest);
        scratch
    }

    #[inline(never)]
    fn simulate(&self, start: u32, rest: &[u8]) -> States {
        let (mut one, mut other): (States, States) = (smallvec![], smallvec![]);
        let (mut states, mut next) = (&mut one, &mut other);
        self.enter(states, start);
        for &byte in rest {
            if states.iter().all(|&at| self.0[at as usize].takes_the_rest()) {
                break;
            }
            for &at in states.iter() {
                let node = &self.0[at as usize];
                if let Some(to) = node.after(byte) {
                    self.enter(next, to);
                }
                if node.within.as_ref().is_some_and(|kind| kind.takes(byte)) {
                    self.enter(next, at);
                }
                for (_, to) in node.captures.iter().filter(|(kind, _)| kind.takes(byte)) {
                    self.enter(next, *to);
                }
            }
            states.clear();
            std::mem::swap(&mut states, &mut next);
        }
        let mut routes: States =
            states.iter().flat_map(|&at| &self.0[at as usize].routes).copied().collect();
        routes.sort_unstable();
        routes.dedup();
        routes
    }

    #[inline]
    fn enter(&self, states: &mut States, at: u32) {
        if !states.contains(&at) {
            states.push(at);
            // A `*` may be empty, and is never followed by another.
            let captures = &self.0[at as usize].captures;
            let any = captures.iter().find(|(kind, _)| matches!(kind, Token::Any));
            if let Some(&(_, any)) = any.filter(|(_, any)| !states.contains(any)) {
                states.push(any);
            }
        }
    }
}
