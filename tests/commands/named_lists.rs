//! Named lists on the command line, over HTTP and in the library. The core's own tests cover their rules.

use foldin::{Engine, Event, ListQuery, Settings};
use serde_json::{Value, json};

use crate::support::process::Running;
use crate::support::{Desk, PROJECT, assert_says, items_of};

const SETTINGS: &str = r#"
[lists.home]
kind = "personal"
count = 4
filter = "in_stock AND price < 25 AND 'DE' IN regions"
seen = ["purchase"]
max_per = { brand = 2 }
boost = [{ when = "brand = 'b1'", by = 1.5 }]
pin = [{ item = "i12", place = 1 }]

[lists.cheaper]
kind = "similar"
filter = "price < viewed.price"
"#;

/// The price of each of 30 items is its number. The even ones are sold in Germany, and i2 is out of stock.
fn shop() -> Desk {
    let desk = Desk::new();
    let item = |n: usize| {
        let regions = ["\"['DE', 'FR']\"", "FR"][n % 2];
        format!("i{n},Mug {n},{n},b{},{},{regions}\n", n % 3, n != 2)
    };
    desk.write(
        "items.csv",
        format!(
            "item,title,price,brand,in_stock,regions\n{}",
            String::from_iter((0..30).map(item))
        ),
    );
    let view = |n: usize| format!("{},i{},view\n", n % 20, n * n % 29);
    desk.write(
        "log.csv",
        format!("user,item,type\n{}", String::from_iter((0..150).map(view))),
    );
    desk.write("lists.toml", SETTINGS);
    desk.run("train log.csv --items items.csv --set model.rank=4");
    desk
}

fn recommended(desk: &Desk, flags: &str) -> Value {
    desk.json(&format!("recommend --config lists.toml {flags}"))["lists"][0].clone()
}

fn sorted(list: &Value) -> Vec<&str> {
    let mut items = items_of(list);
    items.sort_unstable();
    items
}

#[test]
fn recommend_prints_a_named_list_for_a_user_an_item_or_a_basket() {
    let desk = shop();
    let home = recommended(&desk, "--list home --user 7 --details");
    assert_eq!((items_of(&home).len(), &home["list"]), (4, &json!("home")));
    assert_eq!(home["items"][0]["title"], "Mug 12");
    assert_eq!(
        home["items"][0]["attributes"],
        json!({ "price": 12, "brand": "b0", "in_stock": true, "regions": ["DE", "FR"] })
    );
    assert_eq!(
        items_of(&recommended(&desk, "--list home --user 7 --offset 2 -n 2")),
        items_of(&home)[2..]
    );
    let narrowed = recommended(
        &desk,
        "--list home --user 7 --basket i0 --exclude i4 --filter 'price < 9'",
    );
    assert_eq!(sorted(&narrowed), ["i6", "i8"]);
    assert_eq!(
        sorted(&recommended(&desk, "--basket i1 --filter 'price < 3'")),
        ["i0", "i2"]
    );
    assert_eq!(
        sorted(&recommended(&desk, "--list cheaper --item i3")),
        ["i0", "i1", "i2"]
    );
    assert_eq!(items_of(&recommended(&desk, "--list trending")).len(), 10);

    let table = desk
        .run("recommend --config lists.toml --list cheaper --item i1")
        .stdout;
    assert_says(&table, &["viewed", "i1", "Mug 0"]);
    let for_all = desk.json("recommend --config lists.toml --list home --all-users");
    assert_eq!(for_all["lists"].as_array().unwrap().len(), 20);
}

#[test]
fn recommend_refuses_a_wrong_list_or_filter_as_a_wrong_call() {
    let desk = shop();
    for (flags, phrase) in [
        ("--list hone --user 7", "did you mean home?"),
        ("--list cheaper --user 7", "needs an item or a basket"),
        ("--user 7 --filter 'prise < 3'", "did you mean \"price\"?"),
        ("--item i1 --filter in_stock", "without --list"),
        ("--item i1 --user 7", "without --list"),
        ("--list home --user 7 --include-seen", "cannot be used with"),
    ] {
        desk.fails(&format!("recommend --config lists.toml {flags}"), 2, &[phrase]);
    }
}

#[test]
fn http_gives_the_same_lists_and_counts_them() {
    let desk = shop();
    let mut server =
        Running::start(&mut desk.command("serve --config lists.toml --set http.listen=127.0.0.1:0"));
    let http = server.http();
    for (path, flags) in [
        ("home?user=7&details=true", "--list home --user 7 --details"),
        (
            "home?user=7&basket=i0,i4&n=3&offset=1",
            "--list home --user 7 --basket i0,i4 -n 3 --offset 1",
        ),
        (
            "cheaper?item=i9&filter=brand+%3D+'b1'",
            "--list cheaper --item i9 --filter \"brand = 'b1'\"",
        ),
    ] {
        assert_eq!(http.json(&format!("/lists/{path}")), recommended(&desk, flags));
    }
    assert!(items_of(&http.json("/lists/trending?offset=10000")).is_empty());
    for (path, status, phrase) in [
        ("hone?user=7", 404, "did you mean home?"),
        ("cheaper?item=x", 404, "is not known"),
        ("home", 400, "needs a user, a basket or both"),
        ("home?user=7&filter=prise%3C3", 400, "did you mean \"price\"?"),
        ("home?user=7&n=1001", 400, "n must be from 1 to 1000"),
        ("home?user=7&offset=10001", 400, "offset must be from 0 to 10000"),
        ("home?usr=7", 400, "unknown field"),
    ] {
        http.get(&format!("/lists/{path}")).is_error(status, phrase);
    }
    let metrics = http.get("/metrics").text;
    assert_says(
        &metrics,
        &[
            r#"foldin_list_requests_total{list="home",outcome="full"} 2"#,
            r#"foldin_list_requests_total{list="home",outcome="refused"} 2"#,
            r#"foldin_list_requests_total{list="cheaper",outcome="short"} 1"#,
        ],
    );
    assert!(!metrics.contains("hone"));
}

#[test]
fn rerank_orders_the_posted_items_and_puts_unknown_ones_last() {
    let desk = shop();
    let mut server = Running::start(&mut desk.command("serve --set http.listen=127.0.0.1:0"));
    let (http, usual) = (server.http(), recommended(&desk, "--user 7"));
    let best = items_of(&usual);
    let body = json!({ "user": 7, "items": ["new", best[5], best[0], 404, best[2]] });
    let ordered = http.post("/rerank", &body.to_string()).json(200);
    assert_eq!(items_of(&ordered), [best[0], best[2], best[5], "new", "404"]);
    assert!(
        items_of(
            &http
                .post("/rerank", r#"{"user": "nobody", "items": []}"#)
                .json(200)
        )
        .is_empty()
    );

    http.post("/rerank", r#"{"items": ["i1"]}"#)
        .is_error(400, "missing field `user`");
    let too_many = json!({ "user": "7", "items": vec!["i1"; 1001] });
    http.post("/rerank", &too_many.to_string())
        .is_error(400, "at most 1000 ids");
}

#[test]
fn the_library_answers_the_example_shop_s_lists_and_reranks() {
    let settings = Settings::from_file(format!("{PROJECT}/config/shop.toml")).unwrap();
    let mut engine = Engine::in_memory(&settings).unwrap();
    let for_ann = ListQuery::default().user("ann");
    assert!(engine.list("home", &for_ann).unwrap().items.is_empty());

    let item = |id: &str, price: u32, in_stock: bool| {
        let described = Event::item(id)?.with_title(&format!("Tea{id}"))?;
        described
            .with_attribute("price", price)?
            .with_attribute("in_stock", in_stock)
    };
    let events = [
        item("pot", 20, true),
        item("cup", 4, true),
        item("spoon", 1, false),
        Event::click("bob", "cup"),
        Event::click("cy", "cup"),
    ];
    engine.apply(&events.map(Result::unwrap)).unwrap();
    let cheaper = engine
        .list("cheaper", &for_ann.item("pot").with_details())
        .unwrap();
    assert_eq!(
        Vec::from_iter(cheaper.items.iter().map(|listed| listed.title.as_deref())),
        [Some("Teacup")]
    );
    let ordered = engine.rerank("ann", &["tray", "pot", "cup"]);
    assert_eq!(
        Vec::from_iter(ordered.items.iter().map(|entry| &entry.item)),
        ["cup", "pot", "tray"]
    );
}
