//! Snowplow's enriched events, which are lines of 131 tab-separated fields.
//!
//! A line becomes JSON with the names that Snowplow's own libraries give, so one mapping serves both forms.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::json::{self, Object};
use super::{Cause, Reject, excerpt};

const FIELDS: usize = 131;
/// The places of `collector_tstamp` and `derived_tstamp`.
const TIMES: [usize; 2] = [3, 124];
const NAMES: &str = "app_id platform etl_tstamp collector_tstamp dvce_created_tstamp event event_id txn_id \
    name_tracker v_tracker v_collector v_etl user_id user_ipaddress user_fingerprint domain_userid \
    domain_sessionidx network_userid geo_country geo_region geo_city geo_zipcode geo_latitude geo_longitude \
    geo_region_name ip_isp ip_organization ip_domain ip_netspeed page_url page_title page_referrer page_urlscheme \
    page_urlhost page_urlport page_urlpath page_urlquery page_urlfragment refr_urlscheme refr_urlhost refr_urlport \
    refr_urlpath refr_urlquery refr_urlfragment refr_medium refr_source refr_term mkt_medium mkt_source mkt_term \
    mkt_content mkt_campaign contexts se_category se_action se_label se_property se_value unstruct_event \
    tr_orderid tr_affiliation tr_total tr_tax tr_shipping tr_city tr_state tr_country ti_orderid ti_sku ti_name \
    ti_category ti_price ti_quantity pp_xoffset_min pp_xoffset_max pp_yoffset_min pp_yoffset_max useragent br_name \
    br_family br_version br_type br_renderengine br_lang br_features_pdf br_features_flash br_features_java \
    br_features_director br_features_quicktime br_features_realplayer br_features_windowsmedia br_features_gears \
    br_features_silverlight br_cookies br_colordepth br_viewwidth br_viewheight os_name os_family os_manufacturer \
    os_timezone dvce_type dvce_ismobile dvce_screenwidth dvce_screenheight doc_charset doc_width doc_height \
    tr_currency tr_total_base tr_tax_base tr_shipping_base ti_currency ti_price_base base_currency geo_timezone \
    mkt_clickid mkt_network etl_tags dvce_sent_tstamp refr_domain_userid refr_device_tstamp derived_contexts \
    domain_sessionid derived_tstamp event_vendor event_name event_format event_version event_fingerprint true_tstamp";

/// Whether a file's line is an enriched event, and not a row of some other wide table.
pub fn is_snowplow(line: &[u8]) -> bool {
    let is_time = |&place: &usize| {
        let field = line.split(|&byte| byte == b'\t').nth(place).unwrap_or_default();
        field.contains(&b':') && field.iter().filter(|byte| byte.is_ascii_digit()).count() >= 8
    };
    count_fields(line) == FIELDS && TIMES.iter().any(is_time)
}

/// Whether a message has so many tabs that it can only be an enriched event, whole or damaged.
pub(super) fn is_meant(payload: &[u8]) -> bool {
    !matches!(payload.trim_ascii_start().first(), Some(0 | b'{' | b'[')) && count_fields(payload) > FIELDS / 4
}

fn count_fields(line: &[u8]) -> usize {
    let fields = memchr::memchr_iter(b'\t', line).count() + 1;
    // Some programs end every field with a tab.
    fields - usize::from(fields == FIELDS + 1 && line.strip_suffix(b"\r").unwrap_or(line).ends_with(b"\t"))
}

pub(super) fn to_json(payload: &[u8]) -> Result<String, Reject> {
    let fields = count_fields(payload);
    if fields != FIELDS {
        return Err(Cause::Format.because(format!(
            "{fields} tab-separated fields, where an enriched event of Snowplow's has {FIELDS}"
        )));
    }
    // A page's title or address may be cut within a character. That must not cost the event.
    let line = String::from_utf8_lossy(payload);
    let line = line.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']);
    let fields: Vec<Cow<'_, str>> = line.split('\t').map(unquoted).collect();
    let mut members = Vec::new();
    let mut entities: BTreeMap<String, Vec<&str>> = BTreeMap::new();
    for (name, field) in NAMES.split_whitespace().zip(&fields) {
        let in_field = |reject: Reject| reject.cause.because(format!("the field {name}: {reject}"));
        match name {
            _ if field.is_empty() => {}
            "contexts" | "derived_contexts" => add_entities(field, &mut entities).map_err(in_field)?,
            "unstruct_event" => {
                let (schema, data) = data_of(field).and_then(described).map_err(in_field)?;
                members.push(json::member(&format!("unstruct_event_{schema}"), data));
            }
            _ => members.push(json::member(name, &json::quoted(field))),
        }
    }
    for (schema, list) in entities {
        members.push(json::member(
            &format!("contexts_{schema}"),
            &format!("[{}]", list.join(",")),
        ));
    }
    Ok(format!("{{{}}}", members.join(",")))
}

/// Snowplow quotes nothing, but a spreadsheet or a CSV library that saves its lines again does.
fn unquoted(field: &str) -> Cow<'_, str> {
    match field.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(inner) => inner.replace("\"\"", "\"").into(),
        None => field.into(),
    }
}

fn add_entities<'a>(field: &'a str, entities: &mut BTreeMap<String, Vec<&'a str>>) -> Result<(), Reject> {
    let mut outcome = Ok(());
    json::for_each_element(data_of(field)?, |_, entity| {
        if outcome.is_ok() {
            outcome = described(entity).map(|(schema, data)| entities.entry(schema).or_default().push(data));
        }
    })?;
    outcome
}

fn data_of(json: &str) -> Result<&str, Reject> {
    let data = Object::parse(json)?.get("data");
    data.ok_or_else(|| Cause::Field.because("data is missing"))
}

/// Takes `{"schema", "data"}` apart. `iglu:com.acme/cartItem/jsonschema/2-0-1` gets the name `com_acme_cart_item_2`.
fn described(json: &str) -> Result<(String, &str), Reject> {
    let object = Object::parse(json)?;
    let schema = json::cell(object.get("schema").unwrap_or("null"));
    let schema = schema.to_text();
    let parts: Vec<&str> = schema.trim_start_matches("iglu:").splitn(5, '/').collect();
    let [vendor, name, _, version] = parts[..] else {
        return Err(Cause::Value.because(format!("the schema {} is no Iglu address", excerpt(&schema, 60))));
    };
    let mut words = String::new();
    for (before, letter) in std::iter::once('_').chain(name.chars()).zip(name.chars()) {
        if letter.is_uppercase() && !before.is_uppercase() && before != '_' {
            words.push('_');
        }
        words.push(letter);
    }
    let major = version.split('-').next().unwrap_or_default();
    let full_name = format!("{vendor}_{words}_{major}").replace(['.', '-'], "_");
    Ok((full_name.to_lowercase(), object.get("data").unwrap_or("null")))
}
