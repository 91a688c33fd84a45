use std::sync::LazyLock;

use serde::Deserialize;

use super::*;

fn engine_settings() -> Settings {
    crate::config::EngineSettings::stored("").unwrap()
}

#[test]
fn a_file_survives_a_byte_order_mark_and_any_line_ending() {
    let text = "[model]\nrank = 8\n[ranking]\nblend = \"off\"\n";
    let utf16: Vec<u8> = format!("\u{feff}{text}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    for bytes in [windows.into_bytes(), text.replace('\n', "\r").into_bytes(), utf16] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        let settings = engine_settings().with_file(file.path()).unwrap();
        assert_eq!(settings.to_toml(), "model.rank = 8\nranking.blend = \"off\"\n");
    }
}

#[test]
fn a_syntax_error_names_the_line_and_does_not_quote_it() {
    let message = engine_settings()
        .with_toml("[http]\ntoken = \"hunter2\n")
        .unwrap_err()
        .to_string();
    assert!(
        message.starts_with("line 2:") && !message.contains("hunter2"),
        "{message}"
    );
}

#[test]
fn written_settings_read_back_the_same() {
    let pairs = [
        ("preset", "spark"),
        ("model.reg", ".5"),
        ("model.seed", "18446744073709551615"),
        ("events.weights.product viewed", "2"),
    ];
    let settings = pairs.iter().fold(engine_settings(), |all, (key, value)| {
        all.with(key, value).unwrap()
    });
    let texts = |settings: &Settings| -> Vec<_> {
        settings
            .values
            .iter()
            .map(|(key, value)| (key.clone(), reader::text_of(value)))
            .collect()
    };
    assert_eq!(
        texts(&engine_settings().with_toml(&settings.to_toml()).unwrap()),
        texts(&settings)
    );
}

/// A section with every shape that one may have.
#[derive(Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
struct Shop {
    shelves: BTreeMap<String, Shelf>,
}

impl Section for Shop {
    const PREFIX: &str = "shop.";
}

#[derive(Debug, Default, PartialEq, Deserialize)]
struct Shelf {
    count: u32,
    #[serde(default)]
    tags: Vec<String>,
    #[serde(default)]
    max_per: BTreeMap<String, u32>,
    #[serde(default)]
    pins: Vec<Pin>,
}

#[derive(Debug, PartialEq, Deserialize)]
struct Pin {
    item: String,
    place: u32,
}

fn shop() -> Settings {
    static SCHEMA: LazyLock<Schema> = LazyLock::new(|| Schema::default().with::<Shop>());
    Settings::checked_by(&SCHEMA)
}

#[test]
fn tables_and_arrays_come_alike_from_a_file_from_variables_and_from_calls() {
    let file = "[shop.shelves.top_row]\ncount = 3\ntags = ['a', 'b']\nmax_per = { brand = 2 }\n\
                pins = [{ item = 9, place = 1 }]";
    let texts = [
        ("tags", "a, b"),
        ("max_per.brand", "2"),
        ("pins", "[{ item = '9', place = 1 }]"),
        ("count", "3"),
    ];
    let (mut called, mut from_variables) = (shop(), shop());
    for (key, text) in texts {
        called.set(&format!("shop.shelves.top_row.{key}"), text).unwrap();
        let name = format!(
            "FOLDIN_SHOP_SHELVES_TOP_ROW_{}",
            key.replace('.', "_").to_uppercase()
        );
        from_variables
            .set_variables([(name, text.to_owned())].into_iter())
            .unwrap();
    }
    let expected = Shelf {
        count: 3,
        tags: vec!["a".into(), "b".into()],
        max_per: [("brand".into(), 2)].into(),
        pins: vec![Pin { item: "9".into(), place: 1 }],
    };
    let from_file = shop().with_toml(file).unwrap();
    for settings in [
        shop().with_toml(&from_file.to_toml()).unwrap(),
        from_file,
        called,
        from_variables,
    ] {
        assert_eq!(settings.read::<Shop>().unwrap().shelves["top_row"], expected);
    }
}

#[test]
fn one_source_goes_over_another_a_key_at_a_time_and_an_array_is_one_key() {
    let base = shop()
        .with_toml("shop.shelves.top = { count = 3, tags = ['a', 'b'] }")
        .unwrap();
    let settings = shop().with("shop.shelves.top.tags", "c").unwrap().over(&base);
    let expected = Shelf { count: 3, tags: vec!["c".into()], ..Shelf::default() };
    assert_eq!(settings.read::<Shop>().unwrap().shelves["top"], expected);
}

#[test]
fn an_error_inside_a_table_or_an_array_names_its_place() {
    for (line, expected) in [
        (
            "cuont = 3",
            "there is no setting TOP.cuont; did you mean TOP.count?",
        ),
        ("tags = []", "TOP.count is missing"),
        (
            "max_per = { brand = 'x' }",
            r#"TOP.max_per.brand must be a whole number from 0, not "x""#,
        ),
        (
            "pins = [{ item = 1, place = -1 }]",
            r#"TOP.pins[0].place must be a whole number from 0, not "-1""#,
        ),
        ("pins = [{ item = 1 }]", "TOP.pins[0].place is missing"),
        (
            "pins = [{ plaec = 1 }]",
            "there is no setting TOP.pins[0].plaec; did you mean TOP.pins[0].place?",
        ),
        ("pins = [7]", r#"TOP.pins[0] must be a table, not "7""#),
    ] {
        let read = shop()
            .with_toml(&format!("[shop.shelves.top]\n{line}"))
            .and_then(|all| all.read::<Shop>());
        assert_eq!(
            read.unwrap_err().to_string(),
            expected.replace("TOP", "shop.shelves.top")
        );
    }
}
