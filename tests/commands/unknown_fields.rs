//! An `op` with a field that it does not read.

use crate::support::Desk;

/// The warnings about fields, without their common ending.
fn warnings(desk: &Desk, command: &str) -> Vec<String> {
    let log = desk.run(command).stderr;
    let starts = log
        .lines()
        .filter_map(|line| line.strip_prefix("warning: ")?.split_once(", and is applied"));
    starts.map(|(start, _)| start.replace('"', "'")).collect()
}

#[test]
fn each_field_that_an_op_does_not_read_is_named_once() {
    let desk = Desk::new();
    let events = r#"{"user":"u","item":"x","region":"DE"}
        {"op":"hide","item":"x","region":"DE"}
        {"op":"hide","item":"y","region":"FR","user":"u"}
        {"op":"delete","userId":"u","sku":"x","type":"cart","timestamp":1700000000,"id":"e"}
        {"op":"unhide","item":"x","region":null,"user":""}
        {"op":"item","item":"x","name":"Teapot","tags":["a"],"attributes":{"price":9}}
        {"op":"c","after":{"user":"u","item":"z","region":"DE"},"ts_ms":1}
        [{"schema":{},"payload":{"op":"forget","user":"v","item":"x"}}]"#;
    desk.write("log", events);
    for command in ["inspect log", "replay log", "train log"] {
        assert_eq!(
            warnings(&desk, command),
            [
                "log, line 2: op 'hide' does not know the field 'region'",
                "log, line 3: op 'hide' does not know the field 'user'",
                "log, line 4: op 'delete' does not know the field 'type'",
                "log, line 8: op 'forget' does not know the field 'item'",
            ]
        );
    }
}

#[test]
fn a_field_beside_one_that_a_pointer_reads_is_named() {
    let desk = Desk::new();
    desk.write("log", r#"{"op":"hide","properties":{"sku":"x","region":"DE"}}"#);
    assert_eq!(
        warnings(&desk, "inspect log --set events.fields.item=/properties/sku"),
        ["log, line 1: op 'hide' does not know the field 'properties/region'"]
    );
}

#[test]
fn a_filled_cell_that_an_op_does_not_read_is_named() {
    let desk = Desk::new();
    desk.write(
        "log",
        ",op,user,item,region\n0,,u,x,DE\n1,unhide,,x,\n2,hide,,x,DE\n3,hide,,y,FR\n",
    );
    assert_eq!(
        warnings(&desk, "replay log"),
        ["log, line 4: op 'hide' does not know the field 'region'"]
    );
}

#[test]
fn one_ops_many_fields_neither_flood_the_log_nor_hide_anothers() {
    let desk = Desk::new();
    let items: String = (0..500)
        .map(|n| format!("{{\"op\":\"item\",\"item\":1,\"f{n}\":1}}\n"))
        .collect();
    desk.write("log", items + r#"{"op":"hide","item":1,"region":"DE"}"#);
    let warnings = warnings(&desk, "inspect log");
    assert_eq!(warnings.len(), 21);
    assert!(warnings[20].ends_with("'region'"), "{warnings:?}");
}
