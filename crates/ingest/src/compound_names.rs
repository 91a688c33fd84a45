//! Column names that are made of several words, such as `interaction_weight` or `Lineitem quantity`.
//!
//! They count only where no column has one of the role's usual names. The last word says what the column holds, and
//! the words before it must be about the event: `shipping_weight` and `signup_date` are not.

use foldin_core::event::{Role, plain_name};

const ABOUT_THE_EVENT: &str = "interaction event feedback implicit engagement activity action behavior behaviour \
    edge click play listen watch view visit purchase order lineitem line transaction rating txn trans";
const ENDINGS: [(Role, &str); 4] = [
    (Role::Value, "weight strength count cnt quantity qty confidence"),
    (Role::Rating, "rating score stars"),
    (Role::Time, "timestamp datetime time date ts at"),
    (Role::Type, "type"),
];
/// Names from shops' exports and public data sets that follow no rule.
const OTHERS: [(Role, &str); 5] = [
    (
        Role::Item,
        "lineitemsku productsku itemsku parentasin productasin",
    ),
    (
        Role::Value,
        "productqty productquantity itemqty itemquantity qtyordered quantityordered quantitypurchased units unitssold \
         purchases listens visits frequency confidence numclicks numviews numpurchases timesplayed totalplays \
         totalquantity",
    ),
    (
        Role::Rating,
        "reviewrating reviewstars ratingvalue myrating myscore preference",
    ),
    (Role::Time, "tdat datecreated createdon reviewtime timecreated"),
    (Role::Type, "interaction"),
];

pub(super) fn role_of(name: &str) -> Option<Role> {
    let name = plain_name(name);
    let listed = OTHERS
        .into_iter()
        .find(|(_, names)| names.split_whitespace().any(|it| it == name));
    let ends_in = |ending: &str| name.strip_suffix(ending).is_some_and(is_about_the_event);
    let found = listed.or_else(|| {
        ENDINGS
            .into_iter()
            .find(|(_, endings)| endings.split(' ').any(ends_in))
    });
    // An order's type is "online" or "phone", and its weight is in grams.
    let is_of_an_order =
        ["ordertype", "orderweight", "lineitemweight", "lineweight"].contains(&name.as_str());
    found.map(|(role, _)| role).filter(|_| !is_of_an_order)
}

/// Whether the text is one or two of those words.
fn is_about_the_event(text: &str) -> bool {
    let words = || ABOUT_THE_EVENT.split_whitespace();
    let mut rests = words().filter_map(|word| text.strip_prefix(word));
    rests.any(|rest| rest.is_empty() || rest == "ed" || rest == "d" || words().any(|word| word == rest))
}
