//! `--items`: a catalogue that is known from the start, and what `similar` makes of it.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde_json::{Value, json};

use crate::support::process::Running;
use crate::support::{Desk, assert_says, csv_rows, planted, public_data, read_text};

#[test]
fn a_catalogue_adds_no_rows_to_an_evaluation_but_its_items_count_in_the_coverage() {
    let desk = Desk::new();
    desk.write("log.csv", planted::ratings());
    let rows: String = (0..500).map(|n| format!("new-{n},Teapot {n}\n")).collect();
    desk.write("items.csv", format!("item,title\n{rows}"));
    for split in ["random", "stream --last 50"] {
        let without = desk.json(&format!("evaluate log.csv --split {split}"));
        let with = desk.json(&format!("evaluate log.csv --split {split} --items items.csv"));
        for rows in ["train_rows", "test_rows"] {
            assert_eq!(with[rows], without[rows], "{split}");
        }
        assert!(
            with["coverage"].as_f64() < without["coverage"].as_f64(),
            "{split}"
        );
    }
}

/// What a state's catalogue says of these items.
fn listed(desk: &Desk, items: &[&str]) -> Vec<Value> {
    let mut server = Running::start(&mut desk.command("serve --set http.listen=127.0.0.1:0"));
    let answer = server
        .http()
        .json(&format!("/items?item={}", items.join("&item=")));
    answer["items"].as_array().unwrap().clone()
}

/// A desk with a state that was trained with this catalogue, and what `train` logged.
fn trained_with(catalogue: impl AsRef<[u8]>) -> (Desk, String) {
    let desk = Desk::new();
    desk.write("log.csv", planted::clicks(600));
    desk.write("items", catalogue);
    let log = desk.run("train log.csv --items items --set model.rank=8").stderr;
    (desk, log)
}

#[test]
fn a_whole_column_decides_the_type_of_its_attribute() {
    let ordinary: String = (0..300)
        .map(|n| format!("n{n},Mug,,,,1,38,12345,true,,DE,\n"))
        .collect();
    let (desk, log) = trained_with(format!(
        "product_id,name,description,category,vector,price,size,zip,in stock,date,regions,country\n\
         pot,Teapot,\"Holds a litre, or more\",kitchen|tea,\"[0.5, -1]\",\"1,250.5\",38,12345,TRUE,1999-12-31,DE,NA\n\
         {ordinary}hose,Hose,,,,N/A,XL,01234,false,NaT,\"['FR', 'DE']\",\n"
    ));
    assert_says(
        &log,
        &["\"price\" (numbers), \"size\" (text), \"zip\" (text), \"in stock\" (booleans)"],
    );
    let items = listed(&desk, &["pot", "hose"]);
    assert_eq!(
        items[0],
        json!({ "item": "pot", "title": "Teapot", "description": "Holds a litre, or more", "hidden": false,
            "categories": ["kitchen", "tea"], "vector": [0.5, -1.0],
            "attributes": { "price": 1250.5, "size": "38", "zip": "12345", "in stock": true,
                "date": "1999-12-31T00:00:00Z", "regions": ["DE"], "country": "NA" } })
    );
    assert_eq!(
        items[1]["attributes"],
        json!({ "size": "XL", "zip": "01234", "in stock": false, "regions": ["DE", "FR"] })
    );
}

#[test]
fn a_column_settles_the_order_of_its_dates_and_a_doubtful_one_is_text_with_a_warning() {
    let (desk, log) = trained_with(
        "item,added,sold,price,version\npot,03/04/2025,03/04/2025,9,1.2.13\nmug,13/04/2025,05/04/2025,call us,1.3.13\n",
    );
    assert_eq!(
        listed(&desk, &["pot"])[0]["attributes"],
        json!({ "added": "2025-04-03T00:00:00Z", "sold": "03/04/2025", "price": "9", "version": "1.2.13" })
    );
    assert_says(
        &log,
        &[
            "\"sold\" is read as text, because its dates",
            "\"price\" is read as text, because row 3 has \"call us\"",
        ],
    );
}

#[test]
fn a_catalogue_means_the_same_as_json_a_sheet_or_text_with_decimal_commas() {
    let mut workbook = rust_xlsxwriter::Workbook::new();
    let sheet = workbook.add_worksheet();
    sheet
        .write_row(0, 0, ["id", "title", "weight", "sale", "vector"])
        .unwrap();
    sheet.write_row(1, 0, ["pot", "Teapot", "", "", "1 2"]).unwrap();
    sheet.write(1, 2, 0.5).unwrap().write(1, 3, true).unwrap();
    let forms: [&[u8]; 5] = [
        br#"{"id": "pot", "title": "Teapot", "weight": 0.5, "quantity": null, "sale": true, "vector": [1, 2]}"#,
        br#"[{"op": "item", "item": "pot", "name": "Teapot", "attributes": {"weight": 0.5}, "sale": true, "vector": "1,2"}]"#,
        b"item;title;weight;sale;vector\npot;Teapot;0,5;True;1|2\n",
        b"item\ttitle\tattributes\tvector\npot\tTeapot\t\"{\"\"weight\"\": 0.5, \"\"sale\"\": true}\"\t[1. 2.]\n",
        &workbook.save_to_buffer().unwrap(),
    ];
    for form in forms {
        assert_eq!(
            listed(&trained_with(form).0, &["pot"]),
            [
                json!({ "item": "pot", "title": "Teapot", "categories": [], "hidden": false,
                "attributes": { "weight": 0.5, "sale": true }, "vector": [1.0, 2.0] })
            ],
            "{}",
            form.escape_ascii()
        );
    }
}

#[test]
fn a_later_catalogue_changes_only_its_own_columns_and_its_gaps_remove() {
    let (desk, _) = trained_with("item,title,price,brand,colour\npot,Teapot,9,acme,red\n");
    desk.write("later", "item,description,price,brand\npot,Holds a litre,8,\n");
    desk.run("train --items later");
    assert_eq!(
        listed(&desk, &["pot"]),
        [
            json!({ "item": "pot", "title": "Teapot", "description": "Holds a litre", "categories": [],
            "hidden": false, "attributes": { "price": 8, "colour": "red" } })
        ]
    );
}

#[test]
fn a_description_stands_in_for_a_title_that_was_never_given() {
    let (desk, _) = trained_with("StockCode,Description\npot,TEAPOT\nmug,MUG\n");
    desk.write("events", r#"{"op": "item", "item": "mug", "title": null}"#);
    desk.run("train events");
    let items = listed(&desk, &["pot", "mug"]);
    assert_eq!(
        [&items[0]["title"], &items[1]["title"]],
        [&json!("TEAPOT"), &Value::Null]
    );
}

#[test]
fn a_vector_that_is_not_finite_or_of_another_length_is_warned_of_and_its_item_goes_by_words() {
    let (desk, log) = trained_with(
        "item,title,vector\npot,Red teapot,1 0\nurn,Samovar,1 0.1\nbad,Blue teapot,1 nan\nodd,Old samovar,1 0 0\n",
    );
    assert_says(
        &log,
        &[
            "items, line 4: vector holds \"nan\", which is not a finite number",
            "the vector of the item \"odd\" has 3 numbers, where others have 2",
        ],
    );
    for (item, similar) in [("pot", &["urn", "bad"][..]), ("bad", &["pot"]), ("odd", &["urn"])] {
        let rows = desk.rows(&format!("similar --item {item} --format csv"));
        assert_eq!(rows.iter().map(|row| &row[1]).collect::<Vec<_>>(), similar);
    }
}

#[test]
fn a_catalogue_that_cannot_be_used_is_refused_before_anything_changes() {
    let desk = Desk::new();
    desk.write("log.csv", planted::clicks(100));
    desk.write("no-ids.csv", "title,price\nTeapot,9\n");
    desk.write("two-ids.csv", "sku,ean,title\n1,2,Teapot\n");
    desk.write("gap.csv", "item,title\n1,Teapot\n,Mug\n2,Jug\n");
    desk.fails(
        "train log.csv --items no-ids.csv",
        1,
        &["no-ids.csv", "no column is the item"],
    );
    desk.fails(
        "train log.csv --items two-ids.csv",
        1,
        &["could each be the item", "--catalog-col item="],
    );
    desk.fails("train log.csv --items gap.csv --strict", 1, &["gap.csv, line 3"]);
    desk.fails("replay - --items -", 2, &["both be standard input"]);
    // The files are checked before any broker is asked.
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let send = format!("send --brokers {}", silent.local_addr().unwrap());
    desk.fails(
        &format!("{send} log.csv --items gap.csv --strict"),
        1,
        &["gap.csv, line 3"],
    );
    desk.fails(&format!("{send} - --items -"), 2, &["both be standard input"]);
    desk.fails(
        &format!("{send} log.csv --items gap.csv --rejects gap.csv"),
        2,
        &["both read and written"],
    );
    desk.fails(
        "replay log.csv --items gap.csv --out gap.csv",
        2,
        &["both read and written"],
    );
    assert!(!desk.path("foldin-state").exists());
}

#[test]
fn replay_takes_a_catalogue_as_it_takes_item_events_before_the_log() {
    let desk = Desk::new();
    let catalogue = planted::titles() + "new,Title 7,group1\n";
    let rows = csv_rows(&catalogue);
    let item =
        |row: &Vec<String>| json!({ "op": "item", "item": row[0], "title": row[1], "categories": row[2] });
    let click = |row: &Vec<String>| json!({ "user": row[0], "item": row[1], "time": row[2] });
    let clicks: String = csv_rows(&planted::clicks(400))
        .iter()
        .map(|row| format!("{}\n", click(row)))
        .collect();
    let items: String = rows.iter().map(|row| format!("{}\n", item(row))).collect();
    desk.write("items.csv", catalogue);
    desk.write("both", items + &clicks);
    desk.write("clicks", clicks);
    let replay = |files: &str| {
        desk.run(&format!(
            "replay {files} --set engine.batch=1 --set model.rank=8 --set ranking.blend=pinned"
        ))
        .stdout
    };
    assert!(replay("clicks --items items.csv --state kept") == replay("both --state other"));
    assert_eq!(
        desk.rows("similar --item new --format csv --state kept")[0][1],
        "7"
    );
}

#[test]
fn similar_goes_by_text_for_an_item_with_no_events_and_by_factors_for_the_others() {
    let (desk, _) = trained_with(planted::titles() + "new,Title 7,group1\nblank,,\n");
    let similar = |item: &str| -> Vec<String> {
        let rows = desk.rows(&format!("similar --item {item} --format csv"));
        rows.into_iter().map(|row| row[1].clone()).collect()
    };
    let by_text = similar("new");
    assert_eq!(by_text[0], "7");
    assert!(
        by_text.iter().all(|item| planted::group_of(item) == 1),
        "{by_text:?}"
    );
    assert!(!similar("7").contains(&"new".to_owned()));
    desk.fails("similar --item blank", 1, &["does not know the item \"blank\""]);
}

/// Every tenth item with 20 buyers or more is kept out of the log. Its true neighbours are the ten other items
/// with the highest shrunk cosine of their buyers.
#[test]
#[ignore = "needs the public data"]
fn the_ten_nearest_by_text_find_a_fifth_of_the_true_neighbours_on_public_data() {
    let rows = csv_rows(&read_text(&public_data("stream/online-retail.csv.gz")));
    let mut in_order: Vec<&str> = Vec::new();
    let mut buyers: HashMap<&str, Vec<&str>> = HashMap::new();
    let mut bought: HashMap<&str, Vec<&str>> = HashMap::new();
    for row in &rows {
        let (user, item) = (&*row[0], &*row[1]);
        in_order.extend((!buyers.contains_key(item)).then_some(item));
        buyers.entry(item).or_default().push(user);
        bought.entry(user).or_default().push(item);
    }
    in_order.retain(|item| buyers[item].len() >= 20);
    let new: BTreeSet<&str> = in_order.into_iter().step_by(10).collect();
    let true_neighbours = |item: &str| -> Vec<&str> {
        let mut shared: BTreeMap<&str, f64> = BTreeMap::new();
        for other in buyers[item].iter().flat_map(|user| &bought[user]) {
            *shared.entry(other).or_default() += 1.0;
        }
        let cosine =
            |other: &str| shared[other] / ((buyers[item].len() * buyers[other].len()) as f64 + 100.0).sqrt();
        let mut others: Vec<&str> = shared
            .keys()
            .copied()
            .filter(|other| !new.contains(other))
            .collect();
        others.sort_by(|a, b| cosine(b).total_cmp(&cosine(a)));
        others[..10].to_vec()
    };

    let desk = Desk::new();
    let old_rows = rows.iter().filter(|row| !new.contains(&*row[1]));
    let log: String = old_rows.map(|row| row.join(",") + "\n").collect();
    desk.write("log.csv", format!("user,item,time\n{log}"));
    let catalogue = public_data("stream/online-retail.items.csv");
    desk.run(&format!(
        "train log.csv --items {catalogue} --set model.rank=8 --set ranking.blend=off"
    ));
    let flags: String = new.iter().map(|item| format!(" --item '{item}'")).collect();
    let similar = desk.rows(&format!("similar -n 30 --format csv{flags}"));
    let found = new.iter().map(|&item| {
        let nearest = similar
            .iter()
            .filter(|row| row[0] == item && !new.contains(&*row[1]));
        let right = true_neighbours(item);
        nearest.take(10).filter(|row| right.contains(&&*row[1])).count()
    });
    let share = found.sum::<usize>() as f64 / (10 * new.len()) as f64;
    println!("{share:.3} of the true neighbours of {} new items", new.len());
    assert!(share >= 0.2, "{share}");
}
