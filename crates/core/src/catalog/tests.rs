use std::collections::BTreeMap;

use fastrand::Rng;

use super::terms::{MAX_TERMS, terms_of};
use super::*;
use crate::event::Attribute;

fn blank() -> Catalog {
    Catalog::new(Kernel::available()[0])
}

fn titled(title: &str) -> Description {
    Description { title: Some(title.to_owned()), ..Description::default() }
}

fn catalog_of(titles: &[impl AsRef<str>]) -> Catalog {
    let mut catalog = blank();
    for (item, title) in (0..).zip(titles) {
        catalog.describe(ItemIndex(item), "", &titled(title.as_ref()));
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
    let mut catalog = blank();
    let all: Vec<ItemIndex> = (0..60).map(ItemIndex).collect();
    let liked: Vec<_> = all
        .iter()
        .map(|&item| (item, [1.0, 0.5, item.0 as f32]))
        .collect();
    for _ in 0..300 {
        let item = random.usize(..60);
        titles[item] = random_title(random);
        catalog.describe(all[item], "", &titled(&titles[item]));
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
    catalog.describe(ItemIndex(70_000), "", &titled("Red Mug"));
    assert_eq!(nearest(&catalog, 0)[0], 70_000);
    assert_eq!(nearest(&catalog, 70_000).len(), NEAREST);
    // A rare word finds even the oldest item.
    catalog.describe(ItemIndex(0), "", &titled("red enamel mug"));
    catalog.describe(ItemIndex(70_001), "", &titled("enamel mug"));
    assert_eq!(nearest(&catalog, 70_001)[0], 0);
}

#[test]
fn an_item_that_is_sent_again_unchanged_is_not_stored_or_searched_again() {
    let mut catalog = catalog_of(&["red mug", "blue mug"]);
    catalog.dirty().take_sorted();
    let before = catalog.nearest_by_text(ItemIndex(0));
    catalog.describe(ItemIndex(1), "", &titled("blue mug"));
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
            "",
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

fn with_vector(vector: &[f32]) -> Description {
    Description { vector: Some(vector.to_vec()), ..Description::default() }
}

fn catalog_of_vectors(vectors: &[Vec<f32>]) -> Catalog {
    let mut catalog = blank();
    for (item, vector) in (0..).zip(vectors) {
        catalog.describe(ItemIndex(item), "", &with_vector(vector));
    }
    catalog
}

/// Near one of forty centres.
fn random_vector(random: &mut Rng) -> Vec<f32> {
    let mut centre = Rng::with_seed(random.u64(..40));
    (0..24).map(|_| 2.0 * centre.f32() + random.f32() - 1.5).collect()
}

#[test]
fn vectors_of_one_length_are_compared_by_their_cosine_and_all_else_by_words() {
    let titles = ["red mug", "garden hose", "red jug", "red cup", "red pot"];
    let (mut catalog, by_words) = (catalog_of(&titles), catalog_of(&titles));
    assert!(!nearest(&catalog, 0).contains(&1));
    for (item, vector) in [
        (0, &[3.0, 4.0][..]),
        (1, &[40.0, 30.0]),
        (2, &[3.0, 4.0, 0.0]),
        (4, &[-4.0, 3.0]),
    ] {
        catalog.describe(ItemIndex(item), "", &with_vector(vector));
    }
    let liked = [(ItemIndex(0), [1.0, 2.0, 0.0]), (ItemIndex(3), [0.0, 1.0, 1.0])];
    let [red, _, _] = by_words.likeness(&liked[..1], &[ItemIndex(2)])[0];
    let expected = [
        [0.96, 1.92, 0.0],
        [red, 3.0 * red, red],
        [red, 2.0 * red + 1.0, 1.0],
        [0.0, red, red],
    ];
    let found = catalog.likeness(&liked, &[1, 2, 3, 4].map(ItemIndex));
    for (found, expected) in found.as_flattened().iter().zip(expected.as_flattened()) {
        assert!((found - expected).abs() < 1e-5, "{found} for {expected}");
    }
    assert_eq!(nearest(&catalog, 0), [1, 3, 2]);
    assert_eq!(nearest(&catalog, 3), nearest(&by_words, 3));
    // A vector of zeros is none.
    catalog.describe(ItemIndex(0), "", &with_vector(&[0.0, 0.0]));
    assert_eq!(nearest(&catalog, 0), nearest(&by_words, 0));
}

#[test]
fn the_search_by_sketches_finds_the_nearest_vectors() {
    let random = &mut Rng::with_seed(4);
    let catalog = catalog_of_vectors(&(0..4000).map(|_| random_vector(random)).collect::<Vec<_>>());
    let all: Vec<ItemIndex> = (0..4000).map(ItemIndex).collect();
    for item in 0..20 {
        let cosines = catalog.likeness(&[(ItemIndex(item), [1.0; 3])], &all);
        let mut others: Vec<u32> = (0..4000).filter(|&other| other != item).collect();
        others.sort_by(|&a, &b| cosines[b as usize][0].total_cmp(&cosines[a as usize][0]));
        assert_eq!(nearest(&catalog, item), others[..NEAREST]);
    }
}

#[test]
fn a_trickle_of_vectors_outdates_only_the_searches_that_it_could_change() {
    let random = &mut Rng::with_seed(5);
    let mut catalog = catalog_of_vectors(&(0..4000).map(|_| random_vector(random)).collect::<Vec<_>>());
    let mut kept = 0;
    for step in 0..500 {
        let before = catalog.nearest_by_text(ItemIndex(0));
        let (item, vector) = match step % 10 {
            // A twin comes, a neighbour goes, and the item itself moves.
            0 => (ItemIndex(4000 + step), catalog.vector(ItemIndex(0)).to_vec()),
            1 => (before[3].index, Vec::new()),
            2 => (ItemIndex(0), random_vector(random)),
            _ => (ItemIndex(random.u32(1..4000)), random_vector(random)),
        };
        catalog.describe(item, "", &with_vector(&vector));
        let after = catalog.nearest_by_text(ItemIndex(0));
        assert_eq!(*after, *catalog.search_by_text(ItemIndex(0), NEAREST, |_| true));
        kept += usize::from(Nearest::ptr_eq(&before, &after));
    }
    assert!(kept > 200, "{kept}");
}

#[test]
fn a_search_that_has_missed_more_changes_than_are_remembered_is_made_again() {
    let mut catalog = catalog_of_vectors(&vec![vec![1.0, 0.1]; 600]);
    assert_eq!(nearest(&catalog, 0)[0], 599);
    catalog.describe(ItemIndex(599), "", &with_vector(&[]));
    for item in 600..5000 {
        catalog.describe(ItemIndex(item), "", &with_vector(&[-1.0, 0.0]));
    }
    assert_eq!(nearest(&catalog, 0)[0], 598);
}

#[test]
fn a_description_counts_for_less_than_a_title() {
    let mut catalog = catalog_of(&["teapot", "teapot lid", "lid"]);
    let described = |text: &str| Description { text: Some(text.into()), ..Description::default() };
    catalog.describe(ItemIndex(1), "", &titled("teapot"));
    catalog.describe(ItemIndex(1), "", &described("lid"));
    catalog.describe(ItemIndex(2), "", &described("teapot"));
    assert_eq!(nearest(&catalog, 0), [1, 2]);
}

#[test]
fn an_item_keeps_a_bounded_number_of_attributes_and_a_removal_makes_room() {
    let mut catalog = blank();
    let mut set = |changes: &[(&str, Option<f64>)]| {
        let attributes = changes
            .iter()
            .map(|&(name, value)| (name.into(), value.map(Attribute::Number)));
        let news = Description { attributes: attributes.collect(), ..Description::default() };
        catalog.describe(ItemIndex(0), "", &news);
        catalog.details(ItemIndex(0)).clone()
    };
    for n in 0..MAX_ATTRIBUTES {
        set(&[(&format!("n{n}"), Some(1.0))]);
    }
    let full = set(&[("a", Some(2.0)), ("n0", Some(3.0))]);
    assert_eq!(
        (full.attribute("a"), full.attribute("n0")),
        (None, Some(&Attribute::Number(3.0)))
    );
    let swapped = set(&[("a", Some(2.0)), ("n0", None)]);
    assert_eq!(
        (swapped.attribute("a"), swapped.attribute("n0")),
        (Some(&Attribute::Number(2.0)), None)
    );
}
