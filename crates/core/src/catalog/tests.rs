use std::collections::BTreeMap;

use fastrand::Rng;

use super::terms::{MAX_TERMS, terms_of};
use super::*;

fn titled(title: &str) -> Description {
    Description { title: Some(title.to_owned()), ..Description::default() }
}

fn catalog_of(titles: &[impl AsRef<str>]) -> Catalog {
    let mut catalog = Catalog::default();
    for (item, title) in (0..).zip(titles) {
        catalog.describe(ItemIndex(item), &titled(title.as_ref()));
    }
    catalog
}

fn nearest(catalog: &Catalog, item: u32) -> Vec<u32> {
    let nearest = catalog.nearest_by_text(ItemIndex(item));
    nearest.iter().map(|other| other.index.0).collect()
}

fn cosine(catalog: &Catalog, a: u32, b: u32) -> f32 {
    catalog.likeness(&[(ItemIndex(a), [1.0, 0.0, 0.0])], &[ItemIndex(b)])[0][0]
}

/// Up to six words, of which the low ones are the common ones.
fn random_title(random: &mut Rng) -> String {
    let words: Vec<String> = (0..random.usize(..7))
        .map(|_| format!("w{}", random.u32(1..20) * random.u32(1..20) / 3))
        .collect();
    words.join(" ")
}

/// Each title's TF-IDF vector at unit length, by the definition.
fn unit_vectors(titles: &[String]) -> Vec<BTreeMap<&str, f64>> {
    let count = |title: &String, word| title.split_whitespace().filter(|other| *other == word).count() as f64;
    let described = titles.iter().filter(|title| !title.is_empty()).count() as f64;
    let weight = |title, word| {
        let having = titles.iter().filter(|title| count(title, word) > 0.0).count() as f64;
        (1.0 + (3.0 * count(title, word)).ln()) * (1.0 + ((1.0 + described) / (1.0 + having)).ln())
    };
    let mut vectors = Vec::new();
    for title in titles {
        let mut vector: BTreeMap<&str, f64> = title
            .split_whitespace()
            .map(|word| (word, weight(title, word)))
            .collect();
        let norm = vector.values().map(|weight| weight * weight).sum::<f64>().sqrt();
        vector.values_mut().for_each(|weight| *weight /= norm);
        vectors.push(vector);
    }
    vectors
}

#[test]
fn likeness_is_the_weighted_sum_of_tf_idf_cosines() {
    let random = &mut Rng::with_seed(1);
    let titles: Vec<String> = (0..150).map(|_| random_title(random)).collect();
    let (catalog, vectors) = (catalog_of(&titles), unit_vectors(&titles));
    let cosine = |a: ItemIndex, b: ItemIndex| -> f64 {
        let products = vectors[a.at()]
            .iter()
            .filter_map(|(word, weight)| Some(weight * vectors[b.at()].get(word)?));
        products.sum()
    };
    let candidates: Vec<ItemIndex> = (0..150).map(ItemIndex).collect();
    for _ in 0..3 {
        let liked: Vec<_> = (0..20)
            .map(|_| (ItemIndex(random.u32(..150)), [random.f32(), random.f32(), 1.0]))
            .collect();
        for (&candidate, sums) in candidates.iter().zip(catalog.likeness(&liked, &candidates)) {
            for (which, sum) in sums.into_iter().enumerate() {
                let expected: f64 = liked
                    .iter()
                    .map(|&(item, weights)| f64::from(weights[which]) * cosine(item, candidate))
                    .sum();
                assert!((f64::from(sum) - expected).abs() < 1e-4, "{sum} for {expected}");
            }
        }
    }
}

#[test]
fn an_item_without_text_is_like_nothing() {
    assert!(!catalog_of(&["", "?!"]).has_text());
    let catalog = catalog_of(&["", "red mug", "blue mug"]);
    assert!(catalog.has_text());
    for item in [0, 99] {
        assert_eq!((cosine(&catalog, item, 1), cosine(&catalog, 1, item)), (0.0, 0.0));
        assert!(nearest(&catalog, item).is_empty());
    }
}

#[test]
fn the_search_finds_the_nearest_that_comparing_with_every_item_finds() {
    let random = &mut Rng::with_seed(2);
    let titles: Vec<String> = (0..1000).map(|_| random_title(random)).collect();
    let catalog = catalog_of(&titles);
    for item in 0..100 {
        let others = (0..1000).filter(|&other| other != item);
        let mut cosines: Vec<f32> = others
            .map(|other| cosine(&catalog, item, other).min(1.0))
            .collect();
        cosines.sort_by(|a, b| b.total_cmp(a));
        cosines.retain(|&cosine| cosine > 0.0);
        let found = catalog.nearest_by_text(ItemIndex(item));
        assert_eq!(found.len(), cosines.len().min(NEAREST));
        assert!(
            found
                .iter()
                .zip(cosines)
                .take(10)
                .all(|(found, best)| found.score == best)
        );
    }
}

#[test]
fn answers_do_not_depend_on_what_was_said_or_asked_before() {
    let random = &mut Rng::with_seed(3);
    let mut titles = vec![String::new(); 60];
    let mut catalog = Catalog::default();
    let all: Vec<ItemIndex> = (0..60).map(ItemIndex).collect();
    let liked: Vec<_> = all
        .iter()
        .map(|&item| (item, [1.0, 0.5, item.0 as f32]))
        .collect();
    for _ in 0..300 {
        let item = random.usize(..60);
        titles[item] = random_title(random);
        catalog.describe(all[item], &titled(&titles[item]));
        let fresh = catalog_of(&titles);
        for &item in &all {
            assert_eq!(catalog.nearest_by_text(item), fresh.nearest_by_text(item));
        }
        assert_eq!(catalog.likeness(&liked, &all), fresh.likeness(&liked, &all));
    }
}

#[test]
fn a_new_item_has_neighbours_and_is_one_at_once_however_common_its_words() {
    let mut catalog = catalog_of(&vec!["red mug"; 70_000]);
    assert_eq!(nearest(&catalog, 0)[0], 69_999);
    // These two share a slot of the cache.
    assert_eq!(nearest(&catalog, 69_999 - (1 << 16))[0], 69_999);
    assert_eq!(nearest(&catalog, 69_999)[0], 69_998);
    catalog.describe(ItemIndex(70_000), &titled("Red Mug"));
    assert_eq!(nearest(&catalog, 0)[0], 70_000);
    assert_eq!(nearest(&catalog, 70_000).len(), NEAREST);
    // A rare word finds even the oldest item.
    catalog.describe(ItemIndex(0), &titled("red enamel mug"));
    catalog.describe(ItemIndex(70_001), &titled("enamel mug"));
    assert_eq!(nearest(&catalog, 70_001)[0], 0);
}

#[test]
fn an_item_that_is_sent_again_unchanged_is_not_stored_or_searched_again() {
    let mut catalog = catalog_of(&["red mug", "blue mug"]);
    catalog.dirty().take_sorted();
    let before = catalog.nearest_by_text(ItemIndex(0));
    catalog.describe(ItemIndex(1), &titled("blue mug"));
    assert!(catalog.dirty().is_empty());
    assert!(Nearest::ptr_eq(&before, &catalog.nearest_by_text(ItemIndex(0))));
}

#[test]
fn categories_make_items_alike_but_do_not_match_words() {
    let mut catalog = catalog_of(&["Heat", "Ronin", "crime"]);
    for item in [0, 1] {
        let categories = Some(vec!["crime".into()]);
        catalog.describe(
            ItemIndex(item),
            &Description { categories, ..Description::default() },
        );
    }
    assert_eq!(nearest(&catalog, 0), [1]);
}

#[test]
fn text_without_spaces_has_neighbours() {
    for titles in [
        ["红色陶瓷茶壶", "蓝色陶瓷茶壶套装", "男士跑步鞋"],
        ["ワイヤレスイヤホン黒", "ｲﾔﾎﾝケース", "やかん"],
        ["กาน้ำชาสีแดง", "กาน้ำชาเซรามิก", "รองเท้าวิ่ง"],
    ] {
        let catalog = catalog_of(&titles);
        assert!(
            cosine(&catalog, 0, 1) > 0.1 + cosine(&catalog, 0, 2),
            "{titles:?}"
        );
    }
}

#[test]
fn case_punctuation_and_unicode_forms_do_not_matter() {
    let terms = |title| terms_of(title, &[], "");
    assert_eq!(
        terms("CAFÉ Children’s ＭＵＧ, ЧАЙ!"),
        terms("cafe\u{301} children's mug (чай)")
    );
    assert_ne!(terms("mug"), terms("jug"));
}

#[test]
fn a_long_text_keeps_a_bounded_number_of_terms_from_each_field() {
    let words = |prefix: &str| (0..200).map(|n| format!("{prefix}{n} ")).collect::<String>();
    let terms = terms_of(&words("t"), &["kitchen".into()], &words("d"));
    assert_eq!(terms.len(), MAX_TERMS);
    for kept in terms_of("t0", &["kitchen".into()], "d0") {
        assert!(terms.contains(&kept));
    }
}
