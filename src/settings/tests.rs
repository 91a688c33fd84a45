use super::*;
use crate::ErrorKind;

fn refusal(key: &str, value: &str) -> String {
    let error = Settings::default().with(key, value).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Usage);
    error.to_string()
}

#[test]
fn an_unknown_key_suggests_the_near_one() {
    assert!(refusal("model.rnak", "8").ends_with("did you mean model.rank?"));
    assert!(refusal("rank", "8").ends_with("did you mean model.rank?"));
    assert!(refusal("events.weight.cart", "8").ends_with("did you mean events.weights.cart?"));
    assert!(refusal("model.regParam", "8").ends_with("did you mean model.reg?"));
    assert!(!refusal("model.somethingelseentirely", "8").contains("kafka"));
    assert_eq!(refusal("zzzzzz", "8"), "there is no setting zzzzzz");
}

#[test]
fn a_wrong_value_says_what_is_expected() {
    assert_eq!(refusal("model.rank", "0"), "model.rank must be a whole number from 1 to 512, not \"0\"");
    assert!(refusal("model.alpha", "NaN").contains("a number"));
    assert!(refusal("retrain.every", "10").contains("a duration"));
    assert!(refusal("retrain.every", "0s").contains("a duration"));
    assert!(refusal("kafka.events", "a,,b").contains("topic"));
}

#[test]
fn variables_are_matched_against_the_known_keys() {
    let variables = [
        ("FOLDIN_FOLD_IN_ITEMS", "false"),
        ("FOLDIN_MODEL_REG_FLAT", "3"),
        ("FOLDIN_KAFKA_CLIENT_SASL_PASSWORD", "secret"),
        ("FOLDIN_EVENTS_WEIGHTS_ADD_TO_CART", "4"),
        ("FOLDIN_MODEL_RANKS", "1"),
        ("HOME", "/"),
    ];
    let mut settings = Settings::default();
    let unknown =
        settings.set_variables(variables.into_iter().map(|(name, value)| (name.into(), value.into())));
    assert_eq!(unknown.unwrap(), ["FOLDIN_MODEL_RANKS"]);
    assert_eq!(settings.get("fold_in.items"), Some(false));
    assert_eq!((settings.get("model.reg_flat"), settings.text("model.reg")), (Some(3), None));
    assert_eq!(settings.text("kafka.client.sasl.password"), Some("secret"));
    assert_eq!(settings.get("events.weights.add_to_cart"), Some(4));
    assert!(!format!("{settings:?}").contains("secret"));
}

#[test]
fn a_file_survives_a_byte_order_mark_and_any_line_ending() {
    let text = "[model]\nrank = 8\n[kafka]\nevents = [\"a\", \"b\"]\n";
    let utf16: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    for bytes in [windows.into_bytes(), text.replace('\n', "\r").into_bytes(), utf16] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        let settings = Settings::from_file(&file).unwrap();
        assert_eq!((settings.get("model.rank"), settings.text("kafka.events")), (Some(8), Some("a,b")));
    }
}

#[test]
fn a_syntax_error_names_the_line_and_does_not_quote_it() {
    let message = Settings::from_toml("[http]\ntoken = \"hunter2\n").unwrap_err().to_string();
    assert!(message.starts_with("line 2:") && !message.contains("hunter2"), "{message}");
}

#[test]
fn written_settings_read_back_the_same() {
    let pairs = [
        ("preset", "spark"),
        ("model.reg", ".5"),
        ("model.seed", "18446744073709551615"),
        ("events.weights.product viewed", "2"),
    ];
    let settings = pairs.iter().fold(Settings::default(), |all, (key, value)| all.with(key, value).unwrap());
    assert_eq!(Settings::from_toml(&settings.to_toml()).unwrap().values, settings.values);
}

#[test]
fn the_default_file_explains_every_key() {
    let text = include_str!("../../config/default.toml");
    let mut section = String::new();
    let mut mentioned = Vec::new();
    for line in text.lines().map(|line| line.trim_start_matches("# ")) {
        if let Some(name) = line.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            section = format!("{name}.");
            mentioned.push(section.clone());
        } else if let Some((name, _)) = line.split_once(" = ") {
            mentioned.push(format!("{section}{name}"));
        }
    }
    let missing: Vec<_> =
        keys::KEYS.iter().filter(|(key, _)| !mentioned.iter().any(|name| name == key)).collect();
    assert!(missing.is_empty(), "{missing:?}");
}
