//! Which method and path stands for which RPC.

use axum::http::Method;
use featherdex_api::v1::search_service_server::SERVICE_NAME;
use prost_reflect::{DescriptorPool, FieldDescriptor, MessageDescriptor, MethodDescriptor};

/// Where a request's fields come from, besides the collection's name in the path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Input {
    Json,
    Query,
    /// The body is the field `content`, and the query has the others.
    File,
}

const ONE: &str = "/v1/collections/{name}";

/// A path that does not start with /v1 is under [`ONE`].
const TABLE: [(Method, &str, &str, Input); 20] = [
    (Method::GET, "/v1/server", "GetServer", Input::Query),
    (Method::GET, "/v1/collections", "ListCollections", Input::Query),
    (Method::POST, "/v1/collections", "CreateCollection", Input::Json),
    (Method::GET, "", "GetCollection", Input::Query),
    (Method::PATCH, "", "UpdateCollection", Input::Json),
    (Method::DELETE, "", "DropCollection", Input::Query),
    (Method::POST, "/documents", "Add", Input::Json),
    (Method::GET, "/documents", "ListDocuments", Input::Query),
    (Method::POST, "/files", "AddFile", Input::File),
    (Method::POST, "/get", "Get", Input::Json),
    (Method::POST, "/list", "ListDocuments", Input::Json),
    (Method::POST, "/delete", "Delete", Input::Json),
    (Method::POST, "/update", "UpdateMetadata", Input::Json),
    (Method::POST, "/count", "Count", Input::Json),
    (Method::POST, "/search", "Search", Input::Json),
    (Method::POST, "/search/stream", "SearchStream", Input::Json),
    (Method::POST, "/compact", "Compact", Input::Json),
    (Method::POST, "/reindex", "Reindex", Input::Json),
    (Method::POST, "/verify", "Verify", Input::Json),
    (Method::POST, "/repair", "Repair", Input::Json),
];

pub struct Route {
    pub verb: Method,
    pub path: String,
    pub input: Input,
    pub rpc: MethodDescriptor,
    /// What the caller fills in: the RPC's request, or its field `wrapper`.
    pub message: MessageDescriptor,
    pub wrapper: Option<FieldDescriptor>,
    pub in_path: Option<FieldDescriptor>,
}

impl Route {
    pub fn all(pool: &DescriptorPool) -> Result<Vec<Self>, String> {
        let service = pool.get_service_by_name(SERVICE_NAME).ok_or("the API has no service")?;
        let route = |(verb, path, name, input): (Method, &str, &str, Input)| {
            let rpc = service.methods().find(|rpc| rpc.name() == name);
            let rpc = rpc.ok_or_else(|| format!("the API has no {name}"))?;
            let wrapper = rpc.input().get_field_by_name("search");
            let inner = wrapper.as_ref().and_then(|field| field.kind().as_message().cloned());
            let message = inner.unwrap_or_else(|| rpc.input());
            let (path, in_path) = match path.starts_with("/v1") {
                true => (path.to_owned(), None),
                false => (format!("{ONE}{path}"), message.get_field(1)),
            };
            Ok(Self { verb, path, input, rpc, message, wrapper, in_path })
        };
        TABLE.into_iter().map(route).collect()
    }

    /// Those that the query or a JSON body may give.
    pub fn fields(&self) -> impl Iterator<Item = FieldDescriptor> {
        let (content, in_path) = (self.content(), &self.in_path);
        let is_free =
            move |field: &_| ![in_path, &content].iter().any(|it| it.as_ref() == Some(field));
        self.message.fields().filter(is_free)
    }

    pub fn content(&self) -> Option<FieldDescriptor> {
        self.message.get_field_by_name("content").filter(|_| self.input == Input::File)
    }
}

/// The names of an enum's values in JSON, with their numbers: SEARCH_MODE_HYBRID is "hybrid".
pub fn enum_names(values: &prost_reflect::EnumDescriptor) -> Vec<(String, i32)> {
    let prefix = values.default_value().name().trim_end_matches("UNSPECIFIED").to_owned();
    let named = values.values().filter(|value| value.number() != 0);
    named.map(|it| (it.name().trim_start_matches(&prefix).to_lowercase(), it.number())).collect()
}
