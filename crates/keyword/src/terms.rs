//! From text to terms. Stored indexes depend on this, so a change needs a new `TERMS_VERSION`.

use tantivy::tokenizer::{
    AsciiFoldingFilter, Language, PreTokenizedStream, PreTokenizedString, RemoveLongFilter,
    Stemmer, TextAnalyzer, Token, Tokenizer,
};
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

pub const TERMS_VERSION: u32 = 1;
/// Long enough for a SHA-256 in hex.
const LONGEST_TERM_BYTES: usize = 65;
/// Left out of a query that has other words. They are indexed, so "to be or not to be" is found.
const COMMON_WORDS: [&str; 33] = [
    "a", "an", "and", "are", "as", "at", "be", "but", "by", "for", "if", "in", "into", "is", "it",
    "no", "not", "of", "on", "or", "such", "that", "the", "their", "then", "there", "these",
    "they", "this", "to", "was", "will", "with",
];

/// Scripts whose words are not set apart by spaces, and Korean, whose words take endings.
fn is_unspaced(character: char) -> bool {
    matches!(
        character,
        '\u{0e00}'..='\u{0eff}' // Thai and Lao
            | '\u{1000}'..='\u{109f}' // Myanmar
            | '\u{1780}'..='\u{17ff}' // Khmer
            | '\u{3005}'..='\u{3007}'
            | '\u{3040}'..='\u{30ff}' // kana
            | '\u{3400}'..='\u{9fff}' // Han
            | '\u{ac00}'..='\u{d7af}' // Hangul
            | '\u{f900}'..='\u{faff}'
            | '\u{20000}'..='\u{323af}'
    )
}

/// Words, and for unspaced scripts each pair of neighbours, which needs no dictionary.
fn words(text: &str, is_query: bool) -> Vec<String> {
    let characters: Vec<char> = text.nfkc().flat_map(char::to_lowercase).collect();
    let kind =
        |&it: &char| (it.is_alphanumeric() || is_combining_mark(it)).then(|| is_unspaced(it));
    let mut words: Vec<String> = Vec::new();
    for run in characters.chunk_by(|a, b| kind(a) == kind(b)) {
        match kind(&run[0]) {
            None => {}
            Some(false) => words.push(run.iter().collect()),
            Some(true) => {
                words.extend(run.windows(2).map(String::from_iter));
                // One character can be a word. In a longer query it would match nearly everything.
                if !is_query || run.len() == 1 {
                    words.extend(run.iter().map(char::to_string));
                }
            }
        }
    }
    if is_query && !words.iter().all(|word| COMMON_WORDS.contains(&&**word)) {
        words.retain(|word| !COMMON_WORDS.contains(&&**word));
    }
    words
}

#[derive(Clone)]
struct Words {
    is_query: bool,
}

impl Tokenizer for Words {
    type TokenStream<'a> = PreTokenizedStream;

    fn token_stream<'a>(&'a mut self, text: &'a str) -> PreTokenizedStream {
        let words = words(text, self.is_query).into_iter().zip(0..);
        let tokens = words.map(|(text, position)| Token { text, position, ..Token::default() });
        PreTokenizedString { text: String::new(), tokens: tokens.collect() }.into()
    }
}

pub fn analyzer(is_query: bool) -> TextAnalyzer {
    TextAnalyzer::builder(Words { is_query })
        .filter(RemoveLongFilter::limit(LONGEST_TERM_BYTES))
        .filter(AsciiFoldingFilter)
        .filter(Stemmer::new(Language::English))
        .build()
}

pub fn terms(text: &str, is_query: bool) -> Vec<String> {
    let mut terms = Vec::new();
    analyzer(is_query).token_stream(text).process(&mut |token| terms.push(token.text.clone()));
    terms
}
