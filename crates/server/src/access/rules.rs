//! What each call needs. A request without a line here cannot be served.

use featherdex_api::v1::*;

use super::Role;

pub trait Guarded {
    const ROLE: Role;

    /// All that it reads or changes.
    fn collections(&self) -> Vec<&str>;
}

macro_rules! needs {
    ($($request:ident: $role:ident $(on $field:ident)?;)*) => {$(
        impl Guarded for $request {
            const ROLE: Role = Role::$role;

            fn collections(&self) -> Vec<&str> {
                vec![$(&self.$field)?]
            }
        }
    )*};
}

needs! {
    GetServerRequest: ReadOnly;
    ListCollectionsRequest: ReadOnly;
    GetCollectionRequest: ReadOnly on name;
    GetRequest: ReadOnly on collection;
    GetStreamRequest: ReadOnly on collection;
    ListDocumentsRequest: ReadOnly on collection;
    CountRequest: ReadOnly on collection;

    AddRequest: ReadWrite on collection;
    AddFileRequest: ReadWrite on collection;
    DeleteRequest: ReadWrite on collection;
    UpdateMetadataRequest: ReadWrite on collection;
    CompactRequest: ReadWrite on collection;

    CreateCollectionRequest: Admin on name;
    UpdateCollectionRequest: Admin on name;
    DropCollectionRequest: Admin on name;
    ReindexRequest: Admin on collection;
    VerifyRequest: Admin on collection;
    RepairRequest: Admin on collection;
    SnapshotRequest: Admin on collection;
    RestoreRequest: Admin on collection;
}

impl Guarded for SearchRequest {
    const ROLE: Role = Role::ReadOnly;

    fn collections(&self) -> Vec<&str> {
        self.other_collections.iter().chain([&self.collection]).map(String::as_str).collect()
    }
}
