//! Prepares the parser's tokens.
//!
//! Each field, literal and parameter becomes one quoted name that stands for an [`Atom`]. So
//! any word can be a field, even `order` or `date`, and none of the rest of SQL can be reached.

use std::collections::HashMap;
use std::iter::Peekable;

use sqlparser::dialect::GenericDialect;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan, Tokenizer, Word};

use crate::{Cell, Field, FilterError, Parameters};

const MOST_DEPTH: usize = 32;
/// The parser's tree is as deep as a chain of operators is long.
const MOST_OPERATORS: usize = 1000;
const OPERATOR_WORDS: [Keyword; 10] = {
    use Keyword::*;
    [AND, OR, NOT, IN, BETWEEN, LIKE, ILIKE, ESCAPE, IS, ANY]
};

pub enum Atom {
    Field { field: Field, is_double_quoted: bool },
    Constant(Cell),
}

#[derive(Default)]
pub struct Prepared {
    pub tokens: Vec<TokenWithSpan>,
    /// By where each starts.
    pub atoms: HashMap<Location, Atom>,
}

type Rest = Peekable<std::vec::IntoIter<TokenWithSpan>>;

pub fn prepare(expression: &str, parameters: &Parameters) -> Result<Prepared, FilterError> {
    let tokens = Tokenizer::new(&GenericDialect, expression).tokenize_with_location();
    let mut tokens = tokens.map_err(|error| FilterError::at(error.location, error.message))?;
    tokens.retain(|it| !matches!(it.token, Token::Whitespace(_)));
    let (mut rest, mut prepared) = (tokens.into_iter().peekable(), Prepared::default());
    let (mut depth, mut operators) = (0usize, 0);
    while let Some(TokenWithSpan { token, span }) = rest.next() {
        let fail = |reason: String| Err(FilterError::at(span.start, reason));
        let previous = prepared.tokens.last().map(|it| keyword(&it.token));
        let follows_is =
            prepared.tokens.iter().rev().take(2).any(|it| keyword(&it.token) == Keyword::IS);
        if follows_is && keyword(&token) == Keyword::NULL {
            prepared.tokens.push(TokenWithSpan { token, span });
        } else if let Some(atom) =
            atom(&token, &mut rest, parameters).map_err(|it| FilterError::at(span.start, it))?
        {
            let name = Token::Word(Word {
                value: token.to_string(),
                quote_style: Some('`'),
                keyword: Keyword::NoKeyword,
            });
            // `x IN :list` and `x IN field` need no brackets here.
            let is_bare_list = previous == Some(Keyword::IN);
            let tokens =
                if is_bare_list { vec![Token::LParen, name, Token::RParen] } else { vec![name] };
            prepared.tokens.extend(tokens.into_iter().map(|token| TokenWithSpan { token, span }));
            prepared.atoms.insert(span.start, atom);
            if let Some(TokenWithSpan { token: Token::LParen, span: Span { start, .. } }) =
                rest.peek()
            {
                return Err(FilterError::at(
                    *start,
                    "there are no functions; for a list write `'a' IN tags`",
                ));
            }
        } else {
            match token {
                Token::LParen => depth += 1,
                Token::RParen => depth = depth.saturating_sub(1),
                Token::Comma => {}
                Token::Eq
                | Token::DoubleEq
                | Token::Neq
                | Token::Lt
                | Token::LtEq
                | Token::Gt
                | Token::GtEq
                | Token::Word(_) => operators += 1,
                other => return fail(format!("{other} is not an operator of filters")),
            }
            if depth > MOST_DEPTH {
                return fail(format!("it is nested over the limit of {MOST_DEPTH} deep"));
            }
            if operators > MOST_OPERATORS {
                return fail(format!(
                    "it is over the limit of {MOST_OPERATORS} operators; use IN with a list"
                ));
            }
            prepared.tokens.push(TokenWithSpan { token, span });
        }
    }
    Ok(prepared)
}

fn keyword(token: &Token) -> Keyword {
    if let Token::Word(word) = token { word.keyword } else { Keyword::NoKeyword }
}

fn next_if<T>(rest: &mut Rest, take: impl Fn(&Token) -> Option<T>) -> Option<T> {
    let taken = take(&rest.peek()?.token)?;
    rest.next();
    Some(taken)
}

/// The atom that starts with `first`, if one does.
fn atom(first: &Token, rest: &mut Rest, parameters: &Parameters) -> Result<Option<Atom>, String> {
    let digits = |token: &Token| {
        if let Token::Number(digits, _) = token { Some(digits.clone()) } else { None }
    };
    let text = |token: &Token| {
        if let Token::SingleQuotedString(text) = token { Some(text.clone()) } else { None }
    };
    let constant = match first {
        Token::SingleQuotedString(text) => Cell::text(text),
        Token::Number(digits, _) => number(digits)?,
        Token::Minus | Token::Plus => match next_if(rest, digits) {
            Some(digits) => number(&format!("{first}{digits}"))?,
            None => return Ok(None),
        },
        Token::Colon => {
            let name = next_if(rest, name).ok_or("a parameter's name must follow the colon")?;
            let value = parameters.get(&name);
            Cell::from_json(value.ok_or_else(|| format!("no value was given for :{name}"))?)
        }
        Token::Word(word) => match word.keyword {
            Keyword::NULL => Cell::Null,
            Keyword::TRUE | Keyword::FALSE => Cell::Bool(word.keyword == Keyword::TRUE),
            Keyword::DATE | Keyword::TIMESTAMP => {
                match next_if(rest, text).map(|text| Cell::text(&text)) {
                    Some(moment @ Cell::Text(_, Some(_))) => moment,
                    Some(_) => return Err("this is not an ISO date, such as 2024-01-31".into()),
                    None => return field(word, rest).map(Some),
                }
            }
            operator if OPERATOR_WORDS.contains(&operator) => return Ok(None),
            _ => return field(word, rest).map(Some),
        },
        _ => return Ok(None),
    };
    Ok(Some(Atom::Constant(constant)))
}

fn name(token: &Token) -> Option<String> {
    if let Token::Word(word) = token { Some(word.value.clone()) } else { None }
}

fn field(first: &Word, rest: &mut Rest) -> Result<Atom, String> {
    let mut path = vec![first.value.clone()];
    let sign = |wanted: Token| move |token: &Token| (*token == wanted).then_some(());
    loop {
        if next_if(rest, sign(Token::Period)).is_some() {
            path.push(next_if(rest, name).ok_or("a name must follow the dot")?);
        } else if next_if(rest, sign(Token::LBracket)).is_some() {
            let key = next_if(rest, |token| match token {
                Token::Number(key, _) | Token::SingleQuotedString(key) => Some(key.clone()),
                _ => None,
            });
            let key = key.filter(|_| next_if(rest, sign(Token::RBracket)).is_some());
            path.push(key.ok_or("brackets hold a position, such as [0], or a quoted key")?);
        } else {
            let is_id = path == ["_id"] && first.quote_style.is_none();
            let is_double_quoted = path.len() == 1 && first.quote_style == Some('"');
            let field = if is_id { Field::Id } else { Field::Metadata(path) };
            return Ok(Atom::Field { field, is_double_quoted });
        }
    }
}

fn number(digits: &str) -> Result<Cell, String> {
    let cell = match digits.contains(['.', 'e', 'E']) {
        true => digits.parse().ok().filter(|real: &f64| real.is_finite()).map(Cell::real),
        false => digits.parse().ok().map(Cell::Integer),
    };
    cell.ok_or_else(|| format!("{digits} does not fit 64 bits"))
}
