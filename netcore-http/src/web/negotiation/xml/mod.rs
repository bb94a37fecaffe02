//! Any value as XML.
//!
//! A struct's fields follow quick-xml's conventions: `@name`, `$text` and `$value`. A map's keys
//! may be anyone's text, so they never make an attribute, a namespace or a malformed name.

mod tree;

use std::borrow::Cow;

use quick_xml::escape::{escape, partial_escape};
use serde_core::Serialize;

use self::tree::{Member, Node, Origin};
use crate::web::Result;

/// A document has one root: the name of a struct or a variant, or else `response`.
pub(super) fn document(value: &(impl Serialize + ?Sized)) -> Result<String> {
    let (tree, mut document) = (Node::of(value)?, Writer::default());
    match &tree {
        Node::Choice(name) if is_own_name(name) => document.element(name, None, &Node::Nothing),
        Node::Variant(name, inner) if is_own_name(name) => document.element(name, None, inner),
        Node::Named(name, inner) if is_own_name(name) && items(inner).is_none() => {
            document.element(name, None, inner);
        }
        other => document.element("response", None, other),
    }
    // XML 1.0, section 2.2, has no way to write these.
    let is_unwritable = |c| matches!(c, '\0'..='\x08' | '\x0B' | '\x0C' | '\x0E'..='\x1F' | '\u{FFFE}' | '\u{FFFF}');
    Ok(document.0.replace(is_unwritable, "\u{FFFD}"))
}

#[derive(Default)]
struct Writer(String);

impl Writer {
    fn element(&mut self, name: &str, key: Option<&str>, value: &Node) {
        let value = unnamed(value);
        self.0.extend(["<", name]);
        let mut attributes = Vec::from_iter(key.map(|key| ("key", Cow::from(key))));
        let mut children = Vec::new();
        for member in if let Node::Members(members) = value { &members[..] } else { &[] } {
            match as_attribute(member) {
                Some(own) if attributes.iter().all(|(taken, _)| *taken != own.0) => {
                    attributes.push(own)
                }
                _ => children.push(member),
            }
        }
        for (name, text) in attributes {
            // A parser would turn these two into spaces.
            let text = escape(text).replace('\t', "&#9;").replace('\n', "&#10;");
            self.0.extend([" ", name, "=\"", &text.replace("&apos;", "'"), "\""]);
        }
        self.0.push('>');
        let start = self.0.len();
        match value {
            Node::Members(_) => children.into_iter().for_each(|member| self.member(member)),
            Node::List(items) => items.iter().for_each(|item| self.element("item", None, item)),
            Node::Variant(..) => self.content(value),
            plain => self.text(plain.text().unwrap_or_default()),
        }
        if self.0.len() == start {
            self.0.insert(start - 1, '/');
        } else {
            self.0.extend(["</", name, ">"]);
        }
    }

    fn text(&mut self, text: &str) {
        self.0 += &partial_escape(text);
    }

    fn member(&mut self, Member { key, origin, value }: &Member) {
        match (&**key, origin) {
            ("$value", Origin::Field | Origin::Flattened) => self.content(value),
            _ => self.named(key, *origin, value),
        }
    }

    /// An element called `key`, or one for each item of a list.
    fn named(&mut self, key: &str, origin: Origin, value: &Node) {
        if key == "$text"
            && origin != Origin::Data
            && let Some(text) = words(value)
        {
            return self.text(&text);
        }
        let fits = if origin == Origin::Data { is_name(key) } else { is_own_name(key) };
        let (name, key) = if fits { (key, None) } else { ("entry", Some(key)) };
        match items(value) {
            // A reader knows a struct's fields, but would never hear of a map's key.
            Some(items) if !items.is_empty() || origin != Origin::Data => {
                items.iter().for_each(|item| self.element(name, key, item));
            }
            _ => self.element(name, key, value),
        }
    }

    /// A value that names its own elements.
    fn content(&mut self, value: &Node) {
        match value {
            Node::Choice(name) => self.named(name, Origin::Field, &Node::Nothing),
            Node::Variant(name, inner) => self.named(name, Origin::Field, inner),
            Node::Named(name, inner) if matches!(**inner, Node::Members(_)) => {
                self.named(name, Origin::Field, inner);
            }
            Node::Named(_, inner) => self.content(inner),
            Node::List(items) => items.iter().for_each(|item| self.content(item)),
            Node::Members(members) => members.iter().for_each(|member| self.member(member)),
            Node::Text(text) => self.text(text),
            Node::Nothing => {}
        }
    }
}

fn unnamed(value: &Node) -> &Node {
    if let Node::Named(_, inner) = value { unnamed(inner) } else { value }
}

fn items(value: &Node) -> Option<&[Node]> {
    if let Node::List(items) = unnamed(value) { Some(items) } else { None }
}

/// A plain value, or a list of such with spaces between them.
fn words(value: &Node) -> Option<Cow<'_, str>> {
    let Some(items) = items(value) else { return value.text().map(Cow::from) };
    Some(items.iter().map(Node::text).collect::<Option<Vec<_>>>()?.join(" ").into())
}

fn as_attribute(member: &Member) -> Option<(&str, Cow<'_, str>)> {
    /// The namespaces in which a browser runs scripts.
    const LIVE: [&str; 3] = [
        "http://www.w3.org/1999/xhtml",
        "http://www.w3.org/2000/svg",
        "http://www.w3.org/1998/Math/MathML",
    ];
    let name = member.key.strip_prefix('@').filter(|name| is_own_name(name))?;
    let text = words(&member.value)?;
    let is_trusted = match member.origin {
        Origin::Field => true,
        Origin::Flattened => !(name.starts_with("xmlns") && LIVE.contains(&&*text)),
        Origin::Data => false,
    };
    is_trusted.then_some((name, text))
}

/// A name from the program's source, which may have a prefix.
fn is_own_name(name: &str) -> bool {
    let is_word = |word: &str| {
        word.starts_with(|c: char| c.is_alphabetic() || c == '_')
            && word.chars().all(|c| c.is_alphanumeric() || "_-.".contains(c))
    };
    name.splitn(2, ':').all(is_word)
}

/// A name that every parser takes. Many still keep to the letters of XML 1.0's fourth edition.
fn is_name(name: &str) -> bool {
    let is_letter = |c| {
        matches!(c, 'A'..='Z' | 'a'..='z' | '_' | 'À'..='Ö' | 'Ø'..='ö' | 'ø'..='ı')
            || matches!(c, 'Ĵ'..='ľ' | 'Ł'..='ň' | 'Ŋ'..='ž')
            || matches!(c, '\u{38E}'..='\u{3A1}' | '\u{3A3}'..='\u{3CE}') // Greek
            || matches!(c, '\u{401}'..='\u{40C}' | '\u{40E}'..='\u{44F}' | '\u{451}'..='\u{45C}') // Cyrillic
            || matches!(c, '\u{5D0}'..='\u{5EA}' | '\u{621}'..='\u{63A}' | '\u{641}'..='\u{64A}') // Hebrew, Arabic
            || matches!(c, '\u{3041}'..='\u{3094}' | '\u{30A1}'..='\u{30FA}') // Kana
            || matches!(c, '\u{4E00}'..='\u{9FA5}' | '\u{AC00}'..='\u{D7A3}') // Han, Hangul
    };
    name.starts_with(is_letter)
        && name.chars().all(|c| is_letter(c) || matches!(c, '0'..='9' | '-' | '.'))
}
