//! Reading an expression. The `sqlparser` crate parses it, and sees only the words that an expression may use.

use std::cmp::Ordering;

use serde::{Deserialize, Deserializer};
use sqlparser::ast::{self, BinaryOperator, Expr, InTarget, UnaryOperator};
use sqlparser::dialect::Dialect;
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use super::scope::Scope;
use super::tree::{MILLIS_PER_DAY, Node, OrderTest};
use super::value::Arithmetic;
use crate::error::{Context, Error, Result};
use crate::event::{Attribute, excerpt};
use crate::index::ItemIndex;

const MAX_BYTES: usize = 4096;
const MAX_DEPTH: usize = 32;
/// The parser's own limit does not see a chain such as `a + a + a`, whose tree is as deep as it is long.
const MAX_OPERATORS: usize = 256;
/// Unoptimised, the parser takes 75 kB of stack for each level, which not every caller's thread has to spare.
const PARSER_STACK_BYTES: usize = 8 << 20;
const OPERATOR_WORDS: [Keyword; 6] = [
    Keyword::AND,
    Keyword::OR,
    Keyword::NOT,
    Keyword::IN,
    Keyword::IS,
    Keyword::BETWEEN,
];

/// How SQL's dialects match text against a pattern.
const PATTERN_WORDS: [&str; 6] = ["like", "ilike", "rlike", "regexp", "similar", "glob"];

/// A condition on an item.
#[derive(Debug)]
pub struct Expression {
    text: String,
    /// The terms, of those that `AND` joins, which depend on the item alone.
    pub(super) plain: Vec<Node>,
    /// The terms that also depend on the time or on the viewed item.
    pub(super) varying: Vec<Node>,
}

impl Expression {
    pub fn parse(text: &str) -> Result<Self> {
        if text.len() > MAX_BYTES {
            return Err(Error::usage(format!(
                "an expression is at most {MAX_BYTES} bytes long"
            )));
        }
        std::thread::scope(|scope| {
            let thread = std::thread::Builder::new()
                .name("parser".into())
                .stack_size(PARSER_STACK_BYTES);
            let parsing = thread
                .spawn_scoped(scope, || Self::parse_here(text))
                .or_system("starting a thread")?;
            parsing
                .join()
                .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }

    fn parse_here(text: &str) -> Result<Self> {
        // The parser counts a few levels of its own on top of the expression's.
        let mut parser = Parser::new(&WhereClause)
            .with_recursion_limit(MAX_DEPTH + 4)
            .with_tokens_with_locations(tokens_of(text)?);
        let parsed = parser.parse_expr().map_err(refusal)?;
        let rest = parser.peek_token();
        if rest.token != Token::EOF {
            return Err(out_of_place(
                &rest,
                "follows a whole condition. Join conditions with AND or OR",
            ));
        }
        let terms = match convert(&parsed, 0)? {
            Node::All(terms) => terms,
            single => vec![single],
        };
        let (varying, plain) = terms
            .into_iter()
            .partition(|term| term.uses_viewed() || term.uses_time());
        Ok(Self { text: text.to_owned(), plain, varying })
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// Whether it needs an item that is being viewed.
    pub fn uses_viewed(&self) -> bool {
        self.varying.iter().any(Node::uses_viewed)
    }

    /// Whether an item can start or stop passing with no event, as time goes by.
    pub fn uses_time(&self) -> bool {
        self.varying.iter().any(Node::uses_time)
    }

    pub(crate) fn passes(&self, scope: &Scope<'_>, item: ItemIndex) -> bool {
        self.terms().all(|term| term.truth(scope, item) == Some(true))
    }

    pub(super) fn terms(&self) -> impl Iterator<Item = &Node> {
        self.plain.iter().chain(&self.varying)
    }
}

impl<'de> Deserialize<'de> for Expression {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::parse(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}

#[derive(Debug)]
struct WhereClause;

impl Dialect for WhereClause {
    fn is_identifier_start(&self, character: char) -> bool {
        character.is_alphabetic() || character == '_'
    }

    fn is_identifier_part(&self, character: char) -> bool {
        character.is_alphanumeric() || character == '_'
    }

    fn is_reserved_for_identifier(&self, keyword: Keyword) -> bool {
        keyword != Keyword::NoKeyword
    }

    fn supports_in_empty_list(&self) -> bool {
        true
    }

    fn supports_in_unparenthesized_expr(&self) -> bool {
        true
    }
}

/// SQL's other keywords become plain names. So an attribute may be called `order` or `year`, and no text can lead
/// the parser into the rest of the language.
fn tokens_of(text: &str) -> Result<Vec<TokenWithSpan>> {
    let all = Tokenizer::new(&WhereClause, text)
        .tokenize_with_location()
        .map_err(Error::usage)?;
    let mut rest = all
        .into_iter()
        .filter(|token| !matches!(token.token, Token::Whitespace(_)))
        .peekable();
    let (mut tokens, mut operators) = (Vec::<TokenWithSpan>::new(), 0);
    while let Some(mut token) = rest.next() {
        let is_unit = matches!(&tokens[..], [.., before, _] if keyword_of(before) == Keyword::INTERVAL);
        let next = rest.peek().map(|next| &next.token);
        let precedes_literal = matches!(next, Some(Token::SingleQuotedString(_) | Token::Number(..)));
        let is_called = next == Some(&Token::LParen);
        let keyword = keyword_of(&token);
        if next.is_some_and(|next| is_pattern_match(&token.token, next)) {
            return Err(out_of_place(
                &token,
                "is not supported: text is compared whole, with = or IN. Give the items an attribute or a category to filter by",
            ));
        }
        match &mut token.token {
            Token::Word(_) if OPERATOR_WORDS.contains(&keyword) => operators += 1,
            Token::Word(word) if is_called => {
                let is_clock = clock_named(&word.value).is_some();
                word.keyword = Keyword::NoKeyword;
                rest.next();
                if !is_clock || rest.next().is_none_or(|next| next.token != Token::RParen) {
                    return Err(out_of_place(&token, "is called, but the only function is now()"));
                }
            }
            Token::Word(word) => match keyword {
                Keyword::NULL | Keyword::TRUE | Keyword::FALSE => {}
                Keyword::INTERVAL | Keyword::DATE | Keyword::TIMESTAMP if precedes_literal => {}
                _ if is_unit && WhereClause.is_interval_qualifier(keyword) => {}
                _ => word.keyword = Keyword::NoKeyword,
            },
            Token::Eq | Token::DoubleEq | Token::Neq | Token::Lt | Token::LtEq | Token::Gt | Token::GtEq => {
                operators += 1;
            }
            Token::Plus | Token::Minus | Token::Mul | Token::Div | Token::Period => operators += 1,
            Token::Number(..)
            | Token::SingleQuotedString(_)
            | Token::Comma
            | Token::LParen
            | Token::RParen => {}
            _ => {
                return Err(out_of_place(
                    &token,
                    "has no meaning here. Text goes in 'single quotes'",
                ));
            }
        }
        tokens.push(token);
    }
    if operators > MAX_OPERATORS {
        return Err(Error::usage(format!(
            "an expression has at most {MAX_OPERATORS} operators. IN (…) counts as one, with any number of values"
        )));
    }
    Ok(tokens)
}

/// An attribute may be called `like` too, but no value can then follow it.
fn is_pattern_match(token: &Token, next: &Token) -> bool {
    let Token::Word(word) = token else { return false };
    let precedes_value = match next {
        Token::Word(next) => !OPERATOR_WORDS.contains(&next.keyword),
        next => matches!(next, Token::SingleQuotedString(_)),
    };
    precedes_value && PATTERN_WORDS.contains(&word.value.to_lowercase().as_str())
}

fn keyword_of(token: &TokenWithSpan) -> Keyword {
    match &token.token {
        Token::Word(word) => word.keyword,
        _ => Keyword::NoKeyword,
    }
}

fn out_of_place(token: &TokenWithSpan, problem: &str) -> Error {
    Error::usage(format!(
        "{}{} {problem}",
        excerpt(&token.to_string(), 40),
        token.span.start
    ))
}

fn refusal(error: ParserError) -> Error {
    match error {
        ParserError::TokenizerError(problem) | ParserError::ParserError(problem) => Error::usage(problem),
        ParserError::RecursionLimitExceeded => too_deep(),
    }
}

fn too_deep() -> Error {
    Error::usage(format!("an expression is nested at most {MAX_DEPTH} deep"))
}

fn unsupported() -> Error {
    Error::usage(
        "an expression may use comparisons, AND, OR, NOT, IN, BETWEEN, IS NULL, + - * / and intervals",
    )
}

/// Turns the parser's tree into ours. `depth` is how many operators and brackets the part lies within.
fn convert(part: &Expr, depth: usize) -> Result<Node> {
    if depth > MAX_DEPTH {
        return Err(too_deep());
    }
    let node = |inner: &Expr| convert(inner, depth + 1);
    let boxed = |inner: &Expr| node(inner).map(Box::new);
    let negated_if = |negated: bool, node: Node| if negated { Node::Not(node.into()) } else { node };
    Ok(match part {
        Expr::Nested(inner) => node(inner)?,
        Expr::Value(value) => Node::Constant(constant(&value.value)?),
        Expr::TypedString(typed) => match constant(&typed.value.value)? {
            time @ Some(Attribute::Time(_)) => Node::Constant(time),
            _ => {
                return Err(Error::usage(
                    "a time is written as '2026-01-31' or '2026-01-31T18:00:00Z'",
                ));
            }
        },
        Expr::Interval(interval) => Node::Interval(millis_of(interval)?),
        Expr::Identifier(name) => {
            let clock = clock_named(&name.value).filter(|_| name.quote_style.is_none());
            clock.unwrap_or_else(|| Node::Own(name.value.as_str().into()))
        }
        Expr::CompoundIdentifier(names) => match &names[..] {
            [owner, name] if owner.value.eq_ignore_ascii_case("viewed") => {
                Node::Viewed(name.value.as_str().into())
            }
            _ => {
                return Err(Error::usage(
                    "a dot goes after viewed, as in viewed.price. Put any other name that has one in \"double quotes\"",
                ));
            }
        },
        Expr::UnaryOp { op: UnaryOperator::Not, expr } => Node::Not(boxed(expr)?),
        Expr::UnaryOp { op: UnaryOperator::Plus, expr } => node(expr)?,
        Expr::UnaryOp { op: UnaryOperator::Minus, expr } => {
            let minus_one = Node::Constant(Some(Attribute::Number(-1.0)));
            Node::Combined(boxed(expr)?, Arithmetic::Multiply, minus_one.into())
        }
        Expr::IsNull(inner) => Node::IsNull(boxed(inner)?),
        Expr::IsNotNull(inner) => negated_if(true, Node::IsNull(boxed(inner)?)),
        Expr::IsTrue(inner) => Node::Is(boxed(inner)?, true),
        Expr::IsNotTrue(inner) => negated_if(true, Node::Is(boxed(inner)?, true)),
        Expr::IsFalse(inner) => Node::Is(boxed(inner)?, false),
        Expr::IsNotFalse(inner) => negated_if(true, Node::Is(boxed(inner)?, false)),
        Expr::In { expr, target: InTarget::List(options), negated, .. } => {
            let options = options.iter().map(node).collect::<Result<_>>()?;
            negated_if(*negated, Node::In(boxed(expr)?, options))
        }
        Expr::Between { expr, negated, low, high } => {
            let bounds = vec![
                (Ordering::is_ge as OrderTest, node(low)?),
                (Ordering::is_le, node(high)?),
            ];
            negated_if(*negated, Node::Ordered(boxed(expr)?, bounds))
        }
        Expr::BinaryOp { op: op @ BinaryOperator::And, .. } => {
            Node::All(joined_by(op, part).into_iter().map(node).collect::<Result<_>>()?)
        }
        Expr::BinaryOp { op: op @ BinaryOperator::Or, .. } => {
            Node::Any(joined_by(op, part).into_iter().map(node).collect::<Result<_>>()?)
        }
        Expr::BinaryOp { left, op, right } => binary(boxed(left)?, op, node(right)?)?,
        _ => return Err(unsupported()),
    })
}

/// The terms of a chain such as `a OR b OR c`, in order.
fn joined_by<'e>(operator: &BinaryOperator, mut chain: &'e Expr) -> Vec<&'e Expr> {
    let mut terms = Vec::new();
    while let Expr::BinaryOp { left, op, right } = chain
        && op == operator
    {
        terms.push(&**right);
        chain = left;
    }
    terms.push(chain);
    terms.reverse();
    terms
}

fn binary(left: Box<Node>, operator: &BinaryOperator, right: Node) -> Result<Node> {
    Ok(match operator {
        BinaryOperator::Eq => Node::In(left, vec![right]),
        BinaryOperator::NotEq => Node::Not(Node::In(left, vec![right]).into()),
        BinaryOperator::Lt => Node::Ordered(left, vec![(Ordering::is_lt, right)]),
        BinaryOperator::LtEq => Node::Ordered(left, vec![(Ordering::is_le, right)]),
        BinaryOperator::Gt => Node::Ordered(left, vec![(Ordering::is_gt, right)]),
        BinaryOperator::GtEq => Node::Ordered(left, vec![(Ordering::is_ge, right)]),
        BinaryOperator::Plus => Node::Combined(left, Arithmetic::Add, right.into()),
        BinaryOperator::Minus => Node::Combined(left, Arithmetic::Subtract, right.into()),
        BinaryOperator::Multiply => Node::Combined(left, Arithmetic::Multiply, right.into()),
        BinaryOperator::Divide => Node::Combined(left, Arithmetic::Divide, right.into()),
        _ => return Err(unsupported()),
    })
}

fn clock_named(name: &str) -> Option<Node> {
    match name.to_lowercase().as_str() {
        "now" | "current_timestamp" => Some(Node::Now),
        "current_date" => Some(Node::Today),
        _ => None,
    }
}

/// A constant gets the type that an attribute which is spelled like it has.
fn constant(value: &ast::Value) -> Result<Option<Attribute>> {
    Ok(Some(match value {
        ast::Value::Null => return Ok(None),
        ast::Value::Boolean(value) => Attribute::Boolean(*value),
        ast::Value::SingleQuotedString(text) => Attribute::from_text(text),
        ast::Value::Number(digits, _) if Attribute::is_too_long_for_a_number(digits) => {
            Attribute::Text(digits.into())
        }
        ast::Value::Number(digits, _) => {
            let number = digits.parse().ok().filter(|number: &f64| number.is_finite());
            let refusal = || Error::usage(format!("{} is not a finite number", excerpt(digits, 40)));
            Attribute::Number(number.ok_or_else(refusal)?)
        }
        _ => return Err(unsupported()),
    }))
}

/// A month counts as 30 days, and a year as 365.
fn millis_of(interval: &ast::Interval) -> Result<f64> {
    let millis = || {
        let Expr::Value(value) = &*interval.value else {
            return None;
        };
        let (ast::Value::SingleQuotedString(amount) | ast::Value::Number(amount, _)) = &value.value else {
            return None;
        };
        let unit = interval
            .leading_field
            .as_ref()
            .map(ToString::to_string)
            .unwrap_or_default();
        let span: jiff::Span = format!("{amount} {unit}").trim().to_lowercase().parse().ok()?;
        let days = 365 * i64::from(span.get_years()) + 30 * i64::from(span.get_months());
        let rest = span
            .years(0)
            .months(0)
            .to_duration(jiff::SpanRelativeTo::days_are_24_hours())
            .ok()?;
        Some(days as f64 * MILLIS_PER_DAY + rest.as_secs_f64() * 1000.0)
    };
    millis().ok_or_else(|| Error::usage("an interval is written as INTERVAL '30 days' or INTERVAL '2' HOUR"))
}
