//! Estimates what a request would take in memory before it is decoded. Four bytes on
//! the wire can be a document with a table of its own, 200 times that size.

use std::collections::HashMap;

use prost::Message;
use prost::bytes::Buf;
use prost::encoding::{DecodeContext, WireType, decode_key, decode_varint, skip_field};
use prost_types::{DescriptorProto, FileDescriptorSet};

const FIELD_BYTES: u64 = 56;
/// The first node of a map.
const MAP_BYTES: u64 = 640;
/// The decoder refuses anything deeper.
const DEEPEST: usize = 100;

pub struct Method {
    input: String,
    pub takes_stream: bool,
}

#[derive(Default)]
pub struct Schema {
    pub methods: HashMap<String, Method>,
    /// For each message: whether it is a map's entry, and its fields that are messages.
    messages: HashMap<String, (bool, HashMap<u32, String>)>,
}

impl Schema {
    pub fn of_the_api() -> Self {
        let mut schema = Self::default();
        for file in
            FileDescriptorSet::decode(featherdex_api::FILE_DESCRIPTOR_SET).unwrap_or_default().file
        {
            file.message_type
                .iter()
                .for_each(|it| schema.learn(&format!(".{}", file.package()), it));
            for method in file.service.iter().flat_map(|service| &service.method) {
                let known = Method {
                    input: method.input_type().into(),
                    takes_stream: method.client_streaming(),
                };
                schema.methods.insert(method.name().into(), known);
            }
        }
        schema
    }

    fn learn(&mut self, scope: &str, message: &DescriptorProto) {
        let name = format!("{scope}.{}", message.name());
        message.nested_type.iter().for_each(|nested| self.learn(&name, nested));
        let fields =
            message.field.iter().filter_map(|it| Some((it.number() as u32, it.type_name.clone()?)));
        let is_entry = message.options.as_ref().is_some_and(|options| options.map_entry());
        self.messages.insert(name, (is_entry, fields.collect()));
    }

    /// Besides the bytes of its strings. It stops at anything malformed, as the decoder will.
    pub fn weigh(&self, method: &Method, message: &[u8]) -> u64 {
        self.weigh_message(&method.input, message, 0)
    }

    fn weigh_message(&self, name: &str, mut rest: &[u8], depth: usize) -> u64 {
        let Some((_, fields)) = self.messages.get(name).filter(|_| depth < DEEPEST) else {
            return 0;
        };
        let (mut weight, mut has_map) = (0, false);
        while let Ok((number, wire_type)) = decode_key(&mut rest) {
            if wire_type != WireType::LengthDelimited {
                match skip_field(wire_type, number, &mut rest, DecodeContext::default()) {
                    Ok(()) => continue,
                    Err(_) => break,
                }
            }
            let Some(inner) =
                decode_varint(&mut rest).ok().and_then(|length| rest.get(..length as usize))
            else {
                break;
            };
            rest.advance(inner.len());
            weight += FIELD_BYTES;
            if let Some(name) = fields.get(&number) {
                has_map |= self.messages.get(name).is_some_and(|(is_entry, _)| *is_entry);
                weight += self.weigh_message(name, inner, depth + 1);
            }
        }
        weight + if has_map { MAP_BYTES } else { 0 }
    }
}
