use super::*;
use fossor_core::Random;

/// Sites differ threefold, and runs by a tenth.
fn study(random: &mut Random, factor: f64) -> Study {
    let mut row = |seed: u64| {
        let mut noisy = |value: f64| Some(value * (1.0 + seed as f64 / 10.0) * (1.0 + random.normal(0.1)));
        let metrics = [
            ("ate_m", noisy(0.1 * factor)),
            ("rpe_m", noisy(0.1)),
            ("path_m", noisy(300.0)),
            ("rays", noisy(1e6 * factor)),
            ("coverage", Some(1.0 - random.between(0.0..0.01))),
            ("collisions", Some(random.bernoulli(0.03).into())),
        ];
        let metrics = metrics.map(|(name, value)| (name.to_owned(), value)).into();
        Row { seed, outcome: "home".into(), metrics, ..Row::default() }
    };
    Study::new(String::new(), Vec::new(), (0..20).map(&mut row).collect())
}

fn pair() -> [Study; 2] {
    [1, 2].map(|seed| study(&mut Random::new(seed), 1.0))
}

fn compare(before: &Study, after: &Study, gates: &[(&str, Option<Side>)]) -> Result<Comparison> {
    let metrics = gates.iter().map(|&(name, side)| (name.to_owned(), side)).collect();
    Comparison::of(before, after, &Gates { tolerance: 0.05, metrics })
}

fn regressions(before: &Study, after: &Study) -> String {
    compare(before, after, &[]).unwrap().regressions().join(", ")
}

fn set(study: &mut Study, seed: usize, metric: &str, value: Option<f64>) {
    study.rows[seed].metrics.insert(metric.into(), value);
}

#[test]
fn noise_seldom_alarms_and_a_quarter_more_error_does() {
    let mut random = Random::new(1);
    let mut alarms = |factor: f64| {
        let mut count = 0;
        for _ in 0..400 {
            count += usize::from(!regressions(&study(&mut random, 1.0), &study(&mut random, factor)).is_empty());
        }
        count
    };
    let counts = [alarms(1.0), alarms(0.7), alarms(1.25)];
    assert!(counts[0] <= 20 && counts[1] <= 20 && counts[2] >= 390, "{counts:?}");
}

#[test]
fn one_failure_of_a_clean_sweep_is_named_and_fails_it() {
    for outcome in ["stuck", "error", "out_of_time"] {
        let [before, mut after] = pair();
        after.rows[7].outcome = outcome.into();
        let found = compare(&before, &after, &[]).unwrap();
        assert_eq!(found.regressions(), ["succeeded"]);
        assert!(matches!(&found.variants[0].broken[..], [(7, reason)] if reason.starts_with(outcome)));
    }
}

#[test]
fn where_time_ran_out_before_one_more_such_run_is_noise_and_a_crash_is_not() {
    for (outcome, wanted) in [("out_of_time", ""), ("crashed", "succeeded")] {
        let [mut before, mut after] = pair();
        for (study, stopped_at_m) in [(&mut before, 0.1), (&mut after, 9.0)] {
            study.rows[3].outcome = "out_of_time".into();
            set(study, 3, "home_error_m", Some(stopped_at_m));
            set(study, 4, "home_error_m", Some(0.05));
        }
        after.rows[7].outcome = outcome.into();
        assert_eq!(regressions(&before, &after), wanted);
    }
}

#[test]
fn a_mission_that_was_close_to_its_limit_may_run_out_of_time_by_noise() {
    for (took_s, wanted) in [(195.0, ""), (150.0, "succeeded")] {
        let [mut before, mut after] = pair();
        after.rows[7].outcome = "out_of_time".into();
        set(&mut before, 7, "time_s", Some(took_s));
        set(&mut after, 7, "time_s", Some(200.0));
        assert_eq!(regressions(&before, &after), wanted);
    }
}

#[test]
fn failures_that_only_move_are_named_and_many_more_fail() {
    let [mut before, mut after] = pair();
    before.rows[3].outcome = "stuck".into();
    after.rows[7].outcome = "stuck".into();
    let found = compare(&before, &after, &[]).unwrap();
    assert!(found.regressions().is_empty() && found.variants[0].broken.len() == 1);
    for seed in [3, 8, 9, 10] {
        after.rows[seed].outcome = "lost".into();
    }
    assert_eq!(regressions(&before, &after), "succeeded");
}

#[test]
fn a_worst_case_that_explodes_fails_although_all_runs_pass() {
    for (metric, value) in [("ate_m", Some(15.0)), ("ate_m", None), ("coverage", Some(0.6)), ("collisions", Some(9.0))]
    {
        let [before, mut after] = pair();
        set(&mut after, 4, metric, value);
        assert_eq!(regressions(&before, &after), metric);
    }
}

#[test]
fn an_old_outlier_hides_no_shift_of_the_other_seeds() {
    let mut before = study(&mut Random::new(1), 1.0);
    let mut after = study(&mut Random::new(2), 1.5);
    set(&mut before, 4, "ate_m", Some(15.0));
    set(&mut after, 4, "ate_m", Some(9.0));
    assert_eq!(regressions(&before, &after), "ate_m");
}

#[test]
fn missing_seeds_and_variants_fail_and_new_ones_do_not() {
    let [mut before, mut after] = pair();
    after.rows.pop();
    assert_eq!((regressions(&before, &after), regressions(&after, &before)), ("missing runs".into(), String::new()));
    before.varied = vec!["odometry".into()];
    for row in &mut before.rows {
        row.values = vec![if row.seed < 10 { "auto" } else { "gicp" }.into()];
    }
    after = before.clone();
    after.rows.truncate(10);
    let found = compare(&before, &after, &[]).unwrap();
    assert!(found.regressions() == ["missing runs"] && found.variants[1].missing.len() == 10);
    after.missing = 10;
    assert_eq!(regressions(&after, &after), "missing runs");
}

#[test]
fn only_the_named_metrics_gate() {
    let before = study(&mut Random::new(1), 1.0);
    let after = study(&mut Random::new(2), 2.0);
    assert!(compare(&before, &after, &[("rpe_m", None)]).unwrap().regressions().is_empty());
    assert_eq!(compare(&before, &after, &[("rays", Some(Side::Low))]).unwrap().regressions(), ["rays"]);
    for (metric, advice) in [("rays", "rays=low"), ("ate", "did you mean `ate_m`")] {
        assert!(compare(&before, &after, &[(metric, None)]).unwrap_err().to_string().contains(advice));
    }
}
