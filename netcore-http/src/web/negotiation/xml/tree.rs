//! A value as a tree that still tells a struct's fields from a map's keys.

use std::any::type_name;

use serde_core::ser::{self, Error as _, Serialize};

type Error = serde_core::de::value::Error;
type Name = &'static str;

pub(super) enum Node {
    Nothing,
    Text(String),
    /// A variant with no content.
    Choice(Name),
    Variant(Name, Box<Node>),
    /// A struct of any kind.
    Named(Name, Box<Node>),
    List(Vec<Node>),
    Members(Vec<Member>),
}

pub(super) struct Member {
    pub(super) key: String,
    pub(super) origin: Origin,
    pub(super) value: Node,
}

/// Who wrote a key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    Field,
    /// Probably a field: a struct with `#[serde(flatten)]` comes as a map of unknown length whose
    /// keys are `str`, which those of real maps never are.
    Flattened,
    /// Anyone may have.
    Data,
}

impl Node {
    pub(super) fn of(value: &(impl Serialize + ?Sized)) -> Result<Self, Error> {
        value.serialize(Builder)
    }

    /// Its text, if it has no parts.
    pub(super) fn text(&self) -> Option<&str> {
        match self {
            Self::Nothing => Some(""),
            Self::Text(text) => Some(text),
            Self::Choice(name) => Some(name),
            Self::Named(_, inner) => inner.text(),
            _ => None,
        }
    }
}

struct Builder;

/// What goes around the parts of a value.
enum Label {
    None,
    Struct(Name),
    Variant(Name),
}

impl Label {
    fn around(self, node: Node) -> Node {
        match self {
            Self::None => node,
            Self::Struct(name) => Node::Named(name, node.into()),
            Self::Variant(name) => Node::Variant(name, node.into()),
        }
    }
}

struct List(Label, Vec<Node>);

struct Struct(Label, Vec<Member>);

struct Map {
    members: Vec<Member>,
    has_length: bool,
}

macro_rules! texts {
    ($($method:ident: $type:ty),*) => {$(
        fn $method(self, value: $type) -> Result<Node, Error> {
            Ok(Node::Text(value.to_string()))
        }
    )*};
}

impl ser::Serializer for Builder {
    type Ok = Node;
    type Error = Error;
    type SerializeSeq = List;
    type SerializeTuple = List;
    type SerializeTupleStruct = List;
    type SerializeTupleVariant = List;
    type SerializeMap = Map;
    type SerializeStruct = Struct;
    type SerializeStructVariant = Struct;

    texts! {
        serialize_bool: bool, serialize_char: char, serialize_str: &str,
        serialize_i8: i8, serialize_i16: i16, serialize_i32: i32, serialize_i64: i64,
        serialize_u8: u8, serialize_u16: u16, serialize_u32: u32, serialize_u64: u64,
        serialize_i128: i128, serialize_u128: u128, serialize_f32: f32, serialize_f64: f64
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Result<Node, Error> {
        self.collect_seq(bytes)
    }

    fn serialize_none(self) -> Result<Node, Error> {
        Ok(Node::Nothing)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<Node, Error> {
        Node::of(value)
    }

    fn serialize_unit(self) -> Result<Node, Error> {
        Ok(Node::Nothing)
    }

    fn serialize_unit_struct(self, name: Name) -> Result<Node, Error> {
        Ok(Label::Struct(name).around(Node::Nothing))
    }

    fn serialize_unit_variant(self, _: Name, _: u32, variant: Name) -> Result<Node, Error> {
        Ok(if variant == "$text" { Node::Nothing } else { Node::Choice(variant) })
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        name: Name,
        value: &T,
    ) -> Result<Node, Error> {
        Ok(Label::Struct(name).around(Node::of(value)?))
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: Name,
        _: u32,
        variant: Name,
        value: &T,
    ) -> Result<Node, Error> {
        Ok(Label::Variant(variant).around(Node::of(value)?))
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<List, Error> {
        Ok(List(Label::None, Vec::new()))
    }

    fn serialize_tuple(self, _: usize) -> Result<List, Error> {
        Ok(List(Label::None, Vec::new()))
    }

    fn serialize_tuple_struct(self, name: Name, _: usize) -> Result<List, Error> {
        Ok(List(Label::Struct(name), Vec::new()))
    }

    fn serialize_tuple_variant(
        self,
        _: Name,
        _: u32,
        variant: Name,
        _: usize,
    ) -> Result<List, Error> {
        Ok(List(Label::Variant(variant), Vec::new()))
    }

    fn serialize_map(self, len: Option<usize>) -> Result<Map, Error> {
        Ok(Map { members: Vec::new(), has_length: len.is_some() })
    }

    fn serialize_struct(self, name: Name, _: usize) -> Result<Struct, Error> {
        Ok(Struct(Label::Struct(name), Vec::new()))
    }

    fn serialize_struct_variant(
        self,
        _: Name,
        _: u32,
        variant: Name,
        _: usize,
    ) -> Result<Struct, Error> {
        Ok(Struct(Label::Variant(variant), Vec::new()))
    }
}

macro_rules! lists {
    ($($kind:ident: $method:ident),*) => {$(
        impl ser::$kind for List {
            type Ok = Node;
            type Error = Error;

            fn $method<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Error> {
                Node::of(value).map(|node| self.1.push(node))
            }

            fn end(self) -> Result<Node, Error> {
                Ok(self.0.around(Node::List(self.1)))
            }
        }
    )*};
}

lists! {
    SerializeSeq: serialize_element, SerializeTuple: serialize_element,
    SerializeTupleStruct: serialize_field, SerializeTupleVariant: serialize_field
}

macro_rules! structs {
    ($($kind:ident),*) => {$(
        impl ser::$kind for Struct {
            type Ok = Node;
            type Error = Error;

            fn serialize_field<T: Serialize + ?Sized>(&mut self, key: Name, value: &T) -> Result<(), Error> {
                let value = Node::of(value)?;
                self.1.push(Member { key: key.into(), origin: Origin::Field, value });
                Ok(())
            }

            fn end(self) -> Result<Node, Error> {
                Ok(self.0.around(Node::Members(self.1)))
            }
        }
    )*};
}

structs!(SerializeStruct, SerializeStructVariant);

impl ser::SerializeMap for Map {
    type Ok = Node;
    type Error = Error;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<(), Error> {
        let is_field = !self.has_length && type_name::<T>() == type_name::<str>();
        let origin = if is_field { Origin::Flattened } else { Origin::Data };
        let key = Node::of(key)?;
        let key =
            key.text().ok_or_else(|| Error::custom("a map's key must be text or a number"))?;
        self.members.push(Member { key: key.into(), origin, value: Node::Nothing });
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Error> {
        let member = self.members.last_mut().ok_or_else(|| Error::custom("a value has no key"))?;
        member.value = Node::of(value)?;
        Ok(())
    }

    fn end(self) -> Result<Node, Error> {
        Ok(Node::Members(self.members))
    }
}
