//! The OpenAPI document, made from the routes and the API's own descriptors and comments.

use std::collections::BTreeSet;

use featherdex_api::code_name;
use prost_reflect::{FieldDescriptor, FileDescriptor, Kind, MessageDescriptor};
use serde_json::{Map, Value, json};

use super::routes::{Input, Route, enum_names};
use super::to_json::LEFT_OUT;
use super::{BYTES, JSON, JSON_LINES};
use crate::Settings;
use crate::status::{CODES, http_status};

const NAME_PATTERN: &str = "^[A-Za-z0-9_]([A-Za-z0-9_.-]*[A-Za-z0-9_-])?$";
/// What a request cannot do without, by message and field.
const REQUIRED: [&str; 4] =
    ["AddFileRequest.file_name", "CreateCollectionRequest.name", "Document.text", "Rerank.model"];

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Request,
    Reply,
}

struct Schemas<'a> {
    settings: &'a Settings,
    named: Map<String, Value>,
}

pub fn document(routes: &[Route], settings: &Settings) -> Value {
    let (mut schemas, mut paths) = (Schemas { settings, named: Map::new() }, json!({}));
    for route in routes {
        paths[&route.path][route.verb.as_str().to_lowercase()] = schemas.operation(route);
    }
    let text = json!({"type": "string"});
    let cause = object(json!({"code": {"enum": CODES.map(code_name)}, "message": text}));
    schemas.named.insert("Error".into(), object(json!({"error": cause})));
    json!({
        "openapi": "3.1.0",
        "info": {
            "title": "Featherdex",
            "version": env!("CARGO_PKG_VERSION"),
            "description": "A vector search server that stores no embeddings.",
        },
        "security": if has_keys(settings) { json!([{"key": []}]) } else { json!([]) },
        "paths": paths,
        "components": {
            "schemas": schemas.named,
            "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}},
        },
    })
}

fn has_keys(settings: &Settings) -> bool {
    !(settings.api_key.is_empty() && settings.keys.is_empty())
}

/// With all its properties required.
fn object(properties: Value) -> Value {
    let required: Vec<_> =
        properties.as_object().into_iter().flat_map(Map::keys).cloned().collect();
    json!({"type": "object", "properties": properties, "required": required})
}

fn reference(name: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{name}")})
}

fn described(mut schema: Value, file: &FileDescriptor, path: &[i32]) -> Value {
    let places = file.file_descriptor_proto().source_code_info.iter().flat_map(|it| &it.location);
    let comment = places.filter(|it| it.path == path).find_map(|it| it.leading_comments.as_ref());
    if let Some(comment) = comment {
        schema["description"] = comment.split_whitespace().collect::<Vec<_>>().join(" ").into();
    }
    schema
}

fn short_name(field: &FieldDescriptor) -> &str {
    field.full_name().trim_start_matches("featherdex.v1.")
}

fn is_required(field: &FieldDescriptor) -> bool {
    REQUIRED.contains(&short_name(field))
}

/// Where a request needs one field or another.
fn choices(route: &Route) -> Vec<Value> {
    let with =
        |name: &str, schema: Value| json!({"required": [name], "properties": {name: schema}});
    let (text, some) =
        (json!({"type": "string", "minLength": 1}), json!({"type": "array", "minItems": 1}));
    let mut whole_filter = with("expression", text.clone());
    whole_filter["type"] = "object".into();
    let target = json!({"oneOf": [with("ids", some.clone()), with("filter", json!({"anyOf": [text, whole_filter]}))]});
    let change = [
        with("set", json!({"type": "object", "minProperties": 1})),
        with("remove", some),
        with("replace", json!({"const": true})),
    ];
    match route.message.name() {
        "SearchRequest" => vec![
            json!({"oneOf": (["query", "similar_to"].map(|it| with(it, json!({"type": "string"}))))}),
        ],
        "DeleteRequest" => vec![target],
        "UpdateMetadataRequest" => vec![target, json!({ "anyOf": change })],
        _ => Vec::new(),
    }
}

impl Schemas<'_> {
    fn operation(&mut self, route: &Route) -> Value {
        let error = json!({JSON: {"schema": reference("Error")}});
        let failure = |what: &str| json!({"description": what, "content": error});
        let mut responses = json!({"415": failure("The body has the wrong content type.")});
        for status in CODES.map(http_status) {
            responses[status.as_str()] = failure(status.canonical_reason().unwrap_or_default());
        }
        let reply = self.message(&route.rpc.output(), Side::Reply);
        responses["200"] = match route.rpc.is_server_streaming() {
            false => json!({"description": "Done.", "content": {JSON: {"schema": reply}}}),
            true => json!({
                "description": "JSON Lines. A failure after the first line ends it with an Error.",
                "content": {JSON_LINES: {"x-line-schema": reply}},
            }),
        };
        let mut name = route.rpc.name().to_owned();
        if route.path.ends_with("/list") {
            name += "WithBody";
        }
        let mut operation = json!({"operationId": name, "parameters": self.parameters(route), "responses": responses});
        match route.input {
            Input::Query => {}
            Input::File => {
                let schema = json!({"type": "string", "format": "binary"});
                operation["requestBody"] = json!({"content": {BYTES: {"schema": schema}}});
            }
            Input::Json => {
                let (mut schema, choices) =
                    (self.object(route.fields(), Side::Request), choices(route));
                let required = !choices.is_empty() || route.fields().any(|it| is_required(&it));
                if !choices.is_empty() {
                    schema["allOf"] = choices.into();
                }
                operation["requestBody"] =
                    json!({"required": required, "content": {JSON: {"schema": schema}}});
            }
        }
        described(operation, &route.rpc.parent_file(), route.rpc.path())
    }

    fn parameters(&mut self, route: &Route) -> Vec<Value> {
        let name = json!({"type": "string", "pattern": NAME_PATTERN, "maxLength": 255});
        let in_path = json!({"name": "name", "in": "path", "required": true, "schema": name});
        let in_query = route.fields().filter(|_| route.input != Input::Json).map(|field| {
            let schema = match field.kind() {
                Kind::Message(_) => json!({"type": "string"}),
                _ => self.single(&field, Side::Request),
            };
            let (name, required) = (field.name(), is_required(&field));
            let parameter =
                json!({"name": name, "in": "query", "required": required, "schema": schema});
            described(parameter, &field.parent_file(), field.path())
        });
        route.in_path.iter().map(|_| in_path.clone()).chain(in_query).collect()
    }

    fn message(&mut self, message: &MessageDescriptor, side: Side) -> Value {
        let name = message.name().to_owned() + if side == Side::Request { "Input" } else { "" };
        if !self.named.contains_key(&name) {
            let mut schema = self.object(message.fields(), side);
            if message.name() == "Filter" {
                schema = json!({"anyOf": [{"type": "string"}, schema]});
            }
            self.named
                .insert(name.clone(), described(schema, &message.parent_file(), message.path()));
        }
        reference(&name)
    }

    fn object(&mut self, fields: impl Iterator<Item = FieldDescriptor>, side: Side) -> Value {
        let (mut properties, mut required) = (Map::new(), Vec::new());
        for field in fields.filter(|field| field.name() != LEFT_OUT) {
            let mut schema = match () {
                () if field.is_map() => json!({"type": "object"}),
                () if field.is_list() => {
                    json!({"type": "array", "items": self.single(&field, side)})
                }
                () => self.single(&field, side),
            };
            let may_be_null =
                if side == Side::Reply { field.supports_presence() } else { !is_required(&field) };
            if may_be_null {
                schema = json!({"anyOf": [schema, {"type": "null"}]});
            }
            if side == Side::Reply || is_required(&field) {
                required.push(field.name().to_owned());
            }
            properties
                .insert(field.name().into(), described(schema, &field.parent_file(), field.path()));
        }
        let mut schema = json!({"type": "object", "properties": properties, "required": required});
        if side == Side::Request {
            schema["additionalProperties"] = false.into();
        }
        schema
    }

    fn single(&mut self, field: &FieldDescriptor, side: Side) -> Value {
        let mut schema = match field.kind() {
            Kind::Message(message) => return self.message(&message, side),
            Kind::Enum(values) => {
                let names: Vec<_> = enum_names(&values).into_iter().map(|it| it.0).collect();
                json!({"type": "string", "enum": names})
            }
            Kind::Bool => json!({"type": "boolean"}),
            Kind::String => json!({"type": "string"}),
            Kind::Bytes => json!({"type": "string", "pattern": "^[0-9a-f]*$"}),
            Kind::Double | Kind::Float => json!({"type": "number"}),
            Kind::Uint32 => json!({"type": "integer", "minimum": 0, "maximum": u32::MAX}),
            _ => json!({"type": "integer", "minimum": 0, "maximum": u64::MAX}),
        };
        if let (Side::Request, Value::Object(bounds)) = (side, self.bounds(field)) {
            bounds.into_iter().for_each(|(name, bound)| schema[name] = bound);
        }
        schema
    }

    /// What the engine checks, as far as a schema can say it.
    fn bounds(&self, field: &FieldDescriptor) -> Value {
        let longest_name = self.settings.max_name_bytes.as_u64();
        match short_name(field) {
            "CreateCollectionRequest.name" => {
                json!({"pattern": NAME_PATTERN, "maxLength": longest_name})
            }
            "SearchRequest.other_collections" => json!({"pattern": NAME_PATTERN, "maxLength": 255}),
            // Anyone may read this document, so a server with keys does not name its models here.
            "CollectionConfig.model" | "ReindexRequest.model" if !has_keys(self.settings) => {
                let built_in = ["".to_owned(), Settings::default().default_model];
                json!({"enum": self.settings.models.keys().chain(&built_in).collect::<BTreeSet<_>>()})
            }
            "SearchRequest.k" | "Rerank.candidates" => {
                json!({"minimum": 1, "maximum": self.settings.max_k})
            }
            "SearchRequest.ef" | "SearchRequest.batch_size" => {
                json!({"minimum": 1, "maximum": 1_000_000})
            }
            "SearchRequest.max_per_document" => {
                json!({"minimum": 1})
            }
            "SearchRequest.context" => json!({"maximum": 16}),
            "SearchRequest.target_recall" | "SearchRequest.alpha" => {
                json!({"exclusiveMinimum": 0, "maximum": 1})
            }
            "SearchRequest.keyword_weight" => json!({"minimum": 0, "maximum": 1}),
            "CollectionConfig.index_budget" => json!({"exclusiveMinimum": 0}),
            "Document.text" | "SearchRequest.query" | "AddFileRequest.file_name" => {
                json!({"minLength": 1})
            }
            _ => Value::Null,
        }
    }
}
