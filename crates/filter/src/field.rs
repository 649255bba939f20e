//! What a filter reads of a document.

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Field {
    /// Written `_id`.
    Id,
    /// The keys that lead to it. A key of digits also indexes a list.
    Metadata(Vec<String>),
}

impl Field {
    /// The JSON at `path` in stored metadata, which is valid and has no spaces between its tokens.
    ///
    /// It steps over values and stops at the one wanted, which is several times faster than a parser.
    pub fn find<'a>(path: &[String], object: &'a [u8]) -> Option<&'a [u8]> {
        path.iter().try_fold(object, |json, key| match json.split_first()? {
            (b'{', members) => member(members, key),
            (b'[', items) => item(items, key.parse().ok()?),
            _ => None,
        })
    }
}

fn member<'a>(mut members: &'a [u8], key: &str) -> Option<&'a [u8]> {
    loop {
        let name = take_value(&mut members)?;
        let value = take_value(&mut members)?;
        if is_named(name, key) {
            return Some(value);
        }
    }
}

fn item(mut items: &[u8], index: usize) -> Option<&[u8]> {
    std::iter::from_fn(|| take_value(&mut items)).nth(index)
}

fn is_named(quoted: &[u8], key: &str) -> bool {
    match quoted {
        [b'"', name @ .., b'"'] if !name.contains(&b'\\') => name == key.as_bytes(),
        _ => serde_json::from_slice::<String>(quoted).is_ok_and(|name| name == key),
    }
}

/// Takes a name or a value off the front, and the mark that ends it.
fn take_value<'a>(json: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (mut at, mut depth) = (0, 0usize);
    loop {
        at += json.get(at..)?.iter().position(|&byte| IS_MARK[usize::from(byte)])?;
        match json[at] {
            b'"' => at = closing_quote(json, at)?,
            b'{' | b'[' => depth += 1,
            _ if depth == 0 => break,
            b'}' | b']' => depth -= 1,
            _ => {}
        }
        at += 1;
    }
    let value = &json[..at];
    *json = &json[at + 1..];
    (at > 0).then_some(value)
}

fn closing_quote(json: &[u8], mut at: usize) -> Option<usize> {
    loop {
        at += 1 + json.get(at + 1..)?.iter().position(|&byte| byte == b'"' || byte == b'\\')?;
        if json[at] == b'"' {
            return Some(at);
        }
        at += 1;
    }
}

const IS_MARK: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0);
    while byte < table.len() {
        table[byte] = matches!(byte as u8, b'"' | b',' | b':' | b'{' | b'}' | b'[' | b']');
        byte += 1;
    }
    table
};
