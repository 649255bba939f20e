//! From the parser's tree to a [`Condition`].

use std::cmp::Ordering;
use std::collections::HashMap;

use regex::RegexBuilder;
use sqlparser::ast::{BinaryOperator, Expr, InTarget, UnaryOperator};
use sqlparser::dialect::GenericDialect;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Location, Token};

use crate::condition::{Condition, Operand};
use crate::tokens::{Atom, Prepared, prepare};
use crate::{Cell, Field, Filter, FilterError, Parameters};

/// A few for each level of brackets.
const PARSER_DEPTH: usize = 140;
const MOST_PATTERN_BYTES: usize = 256 * 1024;
/// Each is a column in memory while the filter runs.
const MOST_FIELDS: usize = 64;

type Result<T> = std::result::Result<T, FilterError>;

pub fn compile(expression: &str, parameters: &Parameters) -> Result<Filter> {
    let Prepared { tokens, atoms } = prepare(expression, parameters)?;
    let mut parser = Parser::new(&GenericDialect)
        .with_recursion_limit(PARSER_DEPTH)
        .with_tokens_with_locations(tokens);
    let tree = parser.parse_expr().map_err(syntax_error)?;
    let next = parser.peek_token();
    if next.token != Token::EOF {
        return Err(FilterError::at(next.span.start, "expected an operator, such as =, AND or OR"));
    }
    let mut compiler = Compiler { atoms, fields: Vec::new(), last_place: Location::new(1, 1) };
    Ok(Filter { condition: compiler.condition(&tree)?, fields: compiler.fields })
}

/// The parser gives the place only as the end of its message.
fn syntax_error(error: ParserError) -> FilterError {
    let ParserError::ParserError(message) = error else {
        return FilterError::at(Location::new(1, 1), "it is nested too deep");
    };
    let placed = message.rsplit_once(" at Line: ").and_then(|(reason, place)| {
        let (line, column) = place.split_once(", Column: ")?;
        Some(FilterError::at(Location::new(line.parse().ok()?, column.parse().ok()?), reason))
    });
    placed.unwrap_or_else(|| FilterError::at(Location::empty(), message))
}

struct Compiler {
    atoms: HashMap<Location, Atom>,
    fields: Vec<Field>,
    /// Where the last atom was. The tree's own spans are found by a recursion that may be deep.
    last_place: Location,
}

fn negated_if(is_negated: bool, condition: Condition) -> Condition {
    if is_negated { Condition::Not(Box::new(condition)) } else { condition }
}

impl Compiler {
    fn fail<T>(&self, reason: &str) -> Result<T> {
        Err(FilterError::at(self.last_place, reason))
    }

    fn condition(&mut self, tree: &Expr) -> Result<Condition> {
        Ok(match tree {
            Expr::Nested(inner) => self.condition(inner)?,
            Expr::UnaryOp { op: UnaryOperator::Not, expr } => {
                negated_if(true, self.condition(expr)?)
            }
            Expr::BinaryOp { op: op @ BinaryOperator::And, .. } => {
                Condition::All(self.chain(tree, op)?)
            }
            Expr::BinaryOp { op: op @ BinaryOperator::Or, .. } => {
                Condition::Any(self.chain(tree, op)?)
            }
            // Here `!=` on a list means that no item is equal, which is not what SQL's ANY says.
            Expr::AnyOp { left, compare_op: BinaryOperator::NotEq, .. } => {
                self.operand(left)?;
                return self.fail("!= ANY is not supported; NOT IN asks that no item is equal");
            }
            Expr::BinaryOp { left, op, right }
            | Expr::AnyOp { left, compare_op: op, right, .. } => {
                self.comparison(left, op, right)?
            }
            Expr::IsNull(inner) => Condition::IsNull(self.operand(inner)?),
            Expr::IsNotNull(inner) => negated_if(true, Condition::IsNull(self.operand(inner)?)),
            Expr::Between { expr, negated, low, high } => negated_if(
                *negated,
                Condition::Between(self.operand(expr)?, [self.value(low)?, self.value(high)?]),
            ),
            Expr::In { expr, target: InTarget::List(list), negated, .. } => {
                negated_if(*negated, self.membership(expr, list)?)
            }
            Expr::Like { negated, any: false, expr, pattern, escape_char }
            | Expr::ILike { negated, any: false, expr, pattern, escape_char } => {
                let ignores_case = matches!(tree, Expr::ILike { .. });
                negated_if(
                    *negated,
                    self.like(expr, pattern, escape_char.as_deref(), ignores_case)?,
                )
            }
            // A field by itself asks whether it is true.
            _ => match self.operand(tree)? {
                operand @ (Operand::Field(_) | Operand::Constant(Cell::Bool(_))) => {
                    Condition::Equal(operand, Operand::Constant(Cell::Bool(true)))
                }
                Operand::Constant(_) => return self.fail("a value by itself is no condition"),
            },
        })
    }

    /// The links of `a AND b AND c`, without recursing down its left side.
    fn chain(&mut self, mut tree: &Expr, joint: &BinaryOperator) -> Result<Vec<Condition>> {
        let mut links = Vec::new();
        while let Expr::BinaryOp { left, op, right } = tree
            && op == joint
        {
            links.push(&**right);
            tree = left;
        }
        links.push(tree);
        links.into_iter().rev().map(|link| self.condition(link)).collect()
    }

    fn comparison(
        &mut self,
        left: &Expr,
        operator: &BinaryOperator,
        right: &Expr,
    ) -> Result<Condition> {
        let (left, right) = (self.operand(left)?, self.value(right)?);
        let is_wanted = match operator {
            BinaryOperator::Eq | BinaryOperator::NotEq => {
                return Ok(negated_if(
                    *operator == BinaryOperator::NotEq,
                    Condition::Equal(left, right),
                ));
            }
            BinaryOperator::Lt => Ordering::is_lt,
            BinaryOperator::LtEq => Ordering::is_le,
            BinaryOperator::Gt => Ordering::is_gt,
            BinaryOperator::GtEq => Ordering::is_ge,
            _ => return self.fail("this is not an operator of filters"),
        };
        Ok(Condition::Ordered(left, is_wanted, right))
    }

    fn membership(&mut self, item: &Expr, list: &[Expr]) -> Result<Condition> {
        let (item, mut constants, mut ways) = (self.operand(item)?, Vec::new(), Vec::new());
        for entry in list {
            // In `'a' IN "my tags"` the quotes do name a field.
            let entry = if matches!(item, Operand::Field(_)) {
                self.unquoted(entry)?
            } else {
                self.operand(entry)?
            };
            match entry {
                Operand::Constant(cell) => constants.extend_from_slice(cell.items()),
                field => ways.push(Condition::Equal(item.clone(), field)),
            }
        }
        constants.retain(|cell| cell.key().is_some() || *cell == Cell::Null);
        constants.sort_by(|a, b| a.key().cmp(&b.key()));
        ways.extend((!constants.is_empty()).then(|| Condition::AmongConstants(item, constants)));
        Ok(Condition::Any(ways))
    }

    fn like(
        &mut self,
        text: &Expr,
        pattern: &Expr,
        escape: Option<&Expr>,
        ignores_case: bool,
    ) -> Result<Condition> {
        let (text, pattern) = (self.operand(text)?, self.text(pattern)?);
        let escape = escape.map_or(Ok("\\".into()), |escape| self.text(escape))?;
        if escape.chars().count() > 1 {
            return self.fail("ESCAPE takes one character");
        }
        let (mut regex, mut characters) = (String::from("^"), pattern.chars());
        while let Some(character) = characters.next() {
            regex += &match character {
                _ if escape.starts_with(character) => {
                    regex::escape(&characters.next().unwrap_or(character).to_string())
                }
                '%' => ".*".to_owned(),
                '_' => ".".to_owned(),
                _ => regex::escape(&character.to_string()),
            };
        }
        // With its open ends left off, a pattern is a plain search for its literal.
        let regex = regex.strip_suffix(".*").map_or_else(|| format!("{regex}$"), str::to_owned);
        let mut builder = RegexBuilder::new(regex.strip_prefix("^.*").unwrap_or(&regex));
        builder.dot_matches_new_line(true).case_insensitive(ignores_case);
        match builder.size_limit(MOST_PATTERN_BYTES).dfa_size_limit(MOST_PATTERN_BYTES).build() {
            Ok(regex) => Ok(Condition::Like(text, regex)),
            Err(_) => self.fail("the pattern is too long"),
        }
    }

    fn text(&mut self, tree: &Expr) -> Result<Box<str>> {
        match self.value(tree)? {
            Operand::Constant(Cell::Text(text, _)) => Ok(text),
            _ => self.fail("this must be a string, or a parameter that is one"),
        }
    }

    /// What a field is compared with. It refuses the two slips that would silently match nothing.
    fn value(&mut self, tree: &Expr) -> Result<Operand> {
        match self.unquoted(tree)? {
            Operand::Constant(Cell::Null) => {
                self.fail("nothing compares with NULL; write IS NULL or IS NOT NULL")
            }
            operand => Ok(operand),
        }
    }

    fn unquoted(&mut self, tree: &Expr) -> Result<Operand> {
        let operand = self.operand(tree)?;
        match self.atoms.get(&self.last_place) {
            Some(Atom::Field { is_double_quoted: true, .. }) => {
                self.fail("strings take single quotes; for a field of that name use backticks")
            }
            _ => Ok(operand),
        }
    }

    fn operand(&mut self, mut tree: &Expr) -> Result<Operand> {
        while let Expr::Nested(inner) = tree {
            tree = inner;
        }
        let atom = match tree {
            Expr::Identifier(name) => {
                self.last_place = name.span.start;
                self.atoms.get(&name.span.start)
            }
            _ => None,
        };
        match atom {
            Some(Atom::Constant(cell)) => Ok(Operand::Constant(cell.clone())),
            Some(Atom::Field { field, .. }) => {
                let at = self.fields.iter().position(|it| it == field).unwrap_or(self.fields.len());
                if at == MOST_FIELDS {
                    return self.fail(&format!("it reads over the limit of {MOST_FIELDS} fields"));
                }
                if at == self.fields.len() {
                    self.fields.push(field.clone());
                }
                Ok(Operand::Field(at))
            }
            None => self
                .fail("expected a field, a value or a :parameter; join comparisons with AND or OR"),
        }
    }
}
