//! The names of the kinds of error.

use tonic::Code;

/// What HTTP and MCP call a gRPC code.
///
/// ```
/// assert_eq!(featherdex_api::code_name(tonic::Code::NotFound), "not_found");
/// ```
pub fn code_name(code: Code) -> String {
    let mut name = String::new();
    for letter in format!("{code:?}").chars() {
        name.extend((letter.is_uppercase() && !name.is_empty()).then_some('_'));
        name.push(letter.to_ascii_lowercase());
    }
    name
}
