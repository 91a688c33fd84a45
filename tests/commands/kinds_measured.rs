//! `together`, `similar` and `again` on held-out orders, each beside the rule that a shop would use without them.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt::Write;

use foldin::{Engine, ListQuery, Settings};

use crate::accuracy::{assert_reaches, published};
use crate::kinds::listed;
use crate::support::{Desk, csv_rows, public_data, read_text};

/// One customer's lines with one time, in a shuffled order.
struct Order {
    user: String,
    items: Vec<String>,
}

type Counts<'a> = HashMap<&'a str, HashMap<&'a str, u32>>;

/// The engine after `train` on the first nine tenths of the orders, those orders, and the rest.
fn trained(desk: &Desk) -> (Engine, Vec<Order>, Vec<Order>) {
    let mut by_time = BTreeMap::<(u64, String), BTreeSet<String>>::new();
    for row in csv_rows(&read_text(&public_data("logs/online-retail.csv.gz"))) {
        by_time
            .entry((row[3].parse().unwrap(), row[0].clone()))
            .or_default()
            .insert(row[1].clone());
    }
    let (mut random, mut log, cut) = (
        fastrand::Rng::with_seed(1),
        "user,item,time\n".to_owned(),
        by_time.len() * 9 / 10,
    );
    let mut orders = Vec::new();
    for ((time, user), items) in by_time {
        let mut items = Vec::from_iter(items);
        random.shuffle(&mut items);
        for item in items.iter().filter(|_| orders.len() < cut) {
            writeln!(log, "{user},{item},{time}").unwrap();
        }
        orders.push(Order { user, items });
    }
    desk.write("orders.csv", log);
    desk.run(&format!(
        "train orders.csv --items {} --state shop",
        public_data("logs/online-retail.items.csv")
    ));
    let held_out = orders.split_off(cut);
    (
        Engine::open(desk.path("shop"), &Settings::default()).unwrap(),
        orders,
        held_out,
    )
}

/// The ten with the highest sums over the rows of `keys`, but for the keys themselves.
fn top_by_counts(counts: &Counts<'_>, keys: &[&str]) -> Vec<String> {
    let mut sums = BTreeMap::<&str, u32>::new();
    for (item, count) in keys.iter().filter_map(|key| counts.get(key)).flatten() {
        *sums.entry(item).or_default() += count;
    }
    let mut sums: Vec<_> = sums
        .into_iter()
        .filter(|(item, _)| !keys.contains(item))
        .collect();
    sums.sort_by_key(|&(_, sum)| std::cmp::Reverse(sum));
    sums.into_iter()
        .take(10)
        .map(|(item, _)| item.to_owned())
        .collect()
}

/// For foldin's list and the rule's: the share of the orders with a listed item. `lists` may pass over an order.
fn hit_rates(orders: &[Order], lists: impl Fn(&Order) -> Option<[Vec<String>; 2]>) -> [f64; 2] {
    let hits =
        |order: &Order| Some(lists(order)?.map(|list| list.iter().any(|item| order.items.contains(item))));
    let hits: Vec<[bool; 2]> = orders.iter().filter_map(hits).collect();
    [0, 1].map(|which| hits.iter().filter(|hit| hit[which]).count() as f64 / hits.len() as f64)
}

#[test]
#[ignore = "needs the public data"]
fn each_kind_of_list_is_at_least_as_good_as_its_rule_on_public_data() {
    let desk = Desk::new();
    let (engine, past, held_out) = trained(&desk);
    let (mut together, mut bought) = (Counts::new(), Counts::new());
    for Order { user, items } in &past {
        for item in items {
            *bought.entry(user).or_default().entry(item).or_default() += 1;
            let row = together.entry(item).or_default();
            items.iter().for_each(|other| *row.entry(other).or_default() += 1);
        }
    }
    let list = |name, query| listed(&engine, name, query);
    // So many lines of the order are given, if it has more and they have been bought before.
    let given = |order: &Order, count: usize| {
        let known = order
            .items
            .iter()
            .take(count)
            .all(|item| together.contains_key(&**item));
        (known && order.items.len() > count).then(|| order.items[..count].to_vec())
    };
    let with = |count| {
        hit_rates(&held_out, |order| {
            let basket = given(order, count)?;
            let basket: Vec<&str> = basket.iter().map(String::as_str).collect();
            Some([
                list("together", ListQuery::default().basket(&basket)),
                top_by_counts(&together, &basket),
            ])
        })
    };
    let similar = hit_rates(&held_out, |order| {
        let item = &given(order, 1)?[0];
        let by_cosine = engine
            .similar(item)
            .unwrap()
            .into_iter()
            .map(|near| near.item)
            .collect();
        Some([list("similar", ListQuery::default().item(item)), by_cosine])
    });
    let again = hit_rates(&held_out, |order| {
        bought.get(&*order.user)?;
        Some([
            list("again", ListQuery::default().user(&order.user)),
            top_by_counts(&bought, &[&order.user]),
        ])
    });
    // This log's customers do buy several hot-water bottles at once.
    let beside_a_bottle = engine
        .list("together", &ListQuery::default().item("22114").with_details())
        .unwrap();
    let titles: Vec<String> = beside_a_bottle
        .items
        .into_iter()
        .filter_map(|listed| listed.title)
        .collect();
    let bottles = titles
        .iter()
        .filter(|title| title.contains("HOT WATER BOTTLE"))
        .count();
    assert!(titles.len() == 10 && bottles < 5, "{titles:?}");
    let results = [
        ("`together`, for one item", with(1)),
        ("`together`, for three", with(3)),
        ("`similar`", similar),
        ("`again`", again),
    ];
    println!("{results:.4?}");
    for (name, [ours, rule]) in results {
        assert!(ours >= rule, "{name}: {ours}, beside {rule}");
        assert_reaches(name, ours, published(&format!("| {name} |"))[0]);
    }
}
