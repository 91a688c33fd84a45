//! Finding mistakes by comparing an expression with the catalogue: a name that no item has, or a comparison that
//! can never hold.

use std::fmt::{self, Display};
use std::mem::discriminant;
use std::sync::LazyLock;

use super::parse::Expression;
use super::scope::BUILT_IN;
use super::tree::Node;
use super::value::Value;
use crate::catalog::{AttributeType, Catalog};
use crate::error::{Error, Result};
use crate::event::{Id, excerpt};

/// A slip of the keyboard changes one character in this many, or the case.
const CHARACTERS_PER_SLIP: usize = 4;
const MOST_SLIPS: usize = 2;
const NAMES_SHOWN: usize = 20;

/// A name that no item has an attribute of.
pub(crate) struct UnknownName {
    name: String,
    /// The name that it looks like a misspelling of.
    near: Option<String>,
    /// Some of the names that there are.
    known: Vec<String>,
}

impl UnknownName {
    /// `None` if the name is known.
    pub fn of(name: &str, catalog: &Catalog) -> Option<Self> {
        if BUILT_IN.contains(&name) || catalog.census().types_of(name).next().is_some() {
            return None;
        }
        let known = || catalog.census().names();
        let (lower, allowed) = (
            name.to_lowercase(),
            (name.len() / CHARACTERS_PER_SLIP).min(MOST_SLIPS),
        );
        let near = known()
            .chain(BUILT_IN)
            .filter(|known| known.len().abs_diff(name.len()) <= MOST_SLIPS)
            .map(|known| (strsim::osa_distance(&lower, &known.to_lowercase()), known))
            .filter(|&(slips, _)| slips <= allowed)
            .min();
        Some(Self {
            name: name.to_owned(),
            near: near.map(|(_, known)| known.to_owned()),
            known: known().take(NAMES_SHOWN).map(str::to_owned).collect(),
        })
    }

    pub fn looks_misspelt(&self) -> bool {
        self.near.is_some()
    }
}

impl Display for UnknownName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "no item has the attribute {}", excerpt(&self.name, 60))?;
        match &self.near {
            Some(near) => write!(formatter, "; did you mean {near:?}?"),
            None if self.known.is_empty() => {
                write!(
                    formatter,
                    ", or any other. Attributes come from item events or from --items"
                )
            }
            None => write!(
                formatter,
                ". Items have {}. If it is text, put it in 'single quotes'",
                self.known.join(", ")
            ),
        }
    }
}

impl Expression {
    pub(crate) fn unknown_names(&self, catalog: &Catalog) -> impl Iterator<Item = UnknownName> {
        let mut names = Vec::new();
        for term in self.terms() {
            term.walk(&mut |node| {
                if let Node::Own(name) | Node::Viewed(name) = node {
                    names.push(name);
                }
            });
        }
        names
            .into_iter()
            .filter_map(|name| UnknownName::of(name, catalog))
    }

    /// Refuses a comparison or a sum that makes sense for no item, such as `price < 'cheap'`.
    pub(crate) fn check_types(&self, catalog: &Catalog) -> Result<()> {
        self.terms().try_for_each(|term| check_condition(term, catalog))
    }
}

fn check_condition(node: &Node, catalog: &Catalog) -> Result<()> {
    let examples = examples_of(node, catalog)?;
    match examples.first() {
        Some(first) if examples.iter().all(|example| example.truth().is_none()) => {
            Err(Error::usage(format!(
                "{} is not true or false. Compare it with something",
                describe(node, *first)
            )))
        }
        _ => Ok(()),
    }
}

/// A value of each type that the node can have, apart from `NULL`. The real operators are then tried on these.
fn examples_of<'a>(node: &'a Node, catalog: &Catalog) -> Result<Vec<Value<'a>>> {
    match node {
        Node::Constant(constant) => return Ok(constant.iter().map(Value::from).collect()),
        Node::Interval(_) => return Ok(vec![Value::Interval(1.0)]),
        Node::Now | Node::Today => return Ok(vec![Value::Time(1.0)]),
        Node::Own(name) | Node::Viewed(name) => {
            let built_in = match name.as_str() {
                "category" | "categories" => Some(AttributeType::Set),
                name => BUILT_IN.contains(&name).then_some(AttributeType::Text),
            };
            return Ok(catalog
                .census()
                .types_of(name)
                .chain(built_in)
                .map(example_of)
                .collect());
        }
        Node::Combined(left, operator, right) => {
            let lefts = examples_of(left, catalog)?;
            return try_operator(left, &lefts, right, "combined", catalog, |left, right| {
                match left.combine(*operator, right) {
                    Value::Null => None,
                    // Whatever this example came to, it must be one that can be divided by.
                    Value::Number(_) => Some(Value::Number(1.0)),
                    result => Some(result),
                }
            });
        }
        Node::Not(inner) | Node::Is(inner, _) => check_condition(inner, catalog)?,
        Node::All(terms) | Node::Any(terms) => {
            terms.iter().try_for_each(|term| check_condition(term, catalog))?
        }
        Node::IsNull(inner) => drop(examples_of(inner, catalog)?),
        Node::In(subject, options) => {
            let subjects = examples_of(subject, catalog)?;
            for option in options {
                try_operator(subject, &subjects, option, "compared", catalog, |left, right| {
                    let is_set = |value| matches!(value, Value::Set(_));
                    (is_set(left) || is_set(right) || left.order(right).is_some()).then_some(Value::Null)
                })?;
            }
        }
        Node::Ordered(subject, bounds) => {
            let subjects = examples_of(subject, catalog)?;
            for (_, bound) in bounds {
                try_operator(subject, &subjects, bound, "compared", catalog, |left, right| {
                    left.order(right).map(|_| Value::Null)
                })?;
            }
        }
    }
    Ok(vec![Value::Boolean(true)])
}

/// What `operator` gives for the examples of two nodes, one result of each type. It is an error if both have
/// examples and it takes no pair of them.
fn try_operator<'a>(
    left: &Node,
    lefts: &[Value<'a>],
    right: &'a Node,
    verb: &str,
    catalog: &Catalog,
    operator: impl Fn(Value<'a>, Value<'a>) -> Option<Value<'a>>,
) -> Result<Vec<Value<'a>>> {
    let (rights, mut results) = (examples_of(right, catalog)?, Vec::new());
    for (first, second) in lefts
        .iter()
        .flat_map(|&left| rights.iter().map(move |&right| (left, right)))
    {
        let is_new = |new: &Value<'_>| !results.iter().any(|old| discriminant(old) == discriminant(new));
        let new = operator(first, second).filter(is_new);
        results.extend(new);
    }
    match (lefts.first(), rights.first()) {
        (Some(&first), Some(&second)) if results.is_empty() => Err(Error::usage(format!(
            "{} cannot be {verb} with {} in this way",
            describe(left, first),
            describe(right, second)
        ))),
        _ => Ok(results),
    }
}

/// The text spells a number, because some item's text might.
fn example_of(attribute_type: AttributeType) -> Value<'static> {
    static MEMBERS: LazyLock<[Id; 1]> = LazyLock::new(|| ["1".into()]);
    match attribute_type {
        AttributeType::Number => Value::Number(1.0),
        AttributeType::Text => Value::Text("1"),
        AttributeType::Boolean => Value::Boolean(true),
        AttributeType::Time => Value::Time(1.0),
        AttributeType::Set => Value::Set(&*MEMBERS),
    }
}

fn describe(node: &Node, example: Value<'_>) -> String {
    let sort = match example {
        Value::Null => "NULL",
        Value::Boolean(_) => "true or false",
        Value::Number(_) => "a number",
        Value::Text(_) => "text",
        Value::Time(_) => "a time",
        Value::Interval(_) => "an interval",
        Value::Set(_) | Value::NoCategories => "a set",
    };
    match (node, example) {
        (Node::Own(name) | Node::Viewed(name), _) => format!("{name} ({sort})"),
        (_, Value::Text(text)) => format!("the text {}", excerpt(text, 40)),
        _ => sort.to_owned(),
    }
}
