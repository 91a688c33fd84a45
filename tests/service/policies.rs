//! Topics that were made by hand, with the wrong `cleanup.policy`.

use crate::pipeline::Pipeline;
use crate::support::random_log::Message;
use crate::support::{assert_says, planted};

#[test]
fn a_fleet_and_scale_out_refuse_a_changelog_or_a_model_topic_that_retention_would_empty() {
    let pipeline = Pipeline::new();
    pipeline.desk.write("clicks.csv", planted::clicks(100));
    pipeline.desk.run("train clicks.csv");
    let [changelog, model] = ["changelog", "model"].map(|kind| pipeline.topic(kind));
    pipeline
        .admin
        .create(&changelog, 4, &[("cleanup.policy", "compact")]);
    pipeline.admin.create(&model, 1, &[("cleanup.policy", "compact")]);
    let bounded_in_size = [
        ("cleanup.policy", "delete"),
        ("retention.ms", "-1"),
        ("retention.bytes", "9000000"),
    ];
    for (topic, config) in [
        (&changelog, &[("cleanup.policy", "delete")][..]),
        (&changelog, &[("cleanup.policy", "compact,delete")]),
        (&changelog, &bounded_in_size),
        (&model, &[("cleanup.policy", "compact,delete")]),
    ] {
        pipeline.admin.configure_and_wait(topic, config);
        let problem = format!(
            "{topic} has cleanup.policy={}, so retention would delete",
            config[0].1
        );
        let phrases = [&problem, "Set its cleanup.policy to compact"];
        pipeline.member("users", "users", "").exits(1, &phrases);
        pipeline.member("items", "items", "").exits(1, &phrases);
        pipeline
            .desk
            .fails(&pipeline.configured("scale-out"), 1, &phrases);
        pipeline
            .admin
            .configure_and_wait(topic, &[("cleanup.policy", "compact")]);
    }
    // The refusals wrote nothing, or the changelog would be refused for not being empty.
    let outcome = pipeline.desk.run(&pipeline.configured("scale-out"));
    assert!(!outcome.stderr.contains("cleanup.policy"), "{}", outcome.stderr);
}

#[test]
fn a_changelog_that_keeps_everything_gets_only_a_warning() {
    let mut pipeline = Pipeline::new();
    pipeline
        .admin
        .create(&pipeline.topic("changelog"), 4, &[("retention.ms", "-1")]);
    let mut member = pipeline.member("users", "a", "");
    member.says("changelog is not compacted, so it grows for ever");
    pipeline.send(&[Message::click("ann", "teapot")]);
    pipeline.settle();
}

#[test]
fn topics_that_would_lose_lists_rejects_or_events_get_a_warning() {
    for role in ["", "--role users"] {
        let mut pipeline = Pipeline::without_topics(&crate::broker::Broker::shared().address());
        let policies = [
            ("recommendations", "delete"),
            ("trending", "compact,delete"),
            ("rejects", "compact"),
            ("events", "compact"),
        ];
        for (kind, policy) in policies {
            pipeline
                .admin
                .create(&pipeline.topic(kind), 1, &[("cleanup.policy", policy)]);
        }
        let mut service = pipeline.run(role);
        let consequences =
            policies.map(|(kind, policy)| service.says(&format!("{kind} has cleanup.policy={policy}, so ")));
        for (said, expected) in
            consequences
                .iter()
                .zip(["the lists", "the lists", "one reject", "an event is lost"])
        {
            assert_says(said, &[expected]);
        }
        pipeline.send(&[Message::click("ann", "teapot")]);
        pipeline.settle();
    }
}
