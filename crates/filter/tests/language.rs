#![allow(clippy::unwrap_used)]

use featherdex_filter::*;
use serde_json::{Value, json};

fn parse(expression: &str) -> Result<Filter, FilterError> {
    let parameters = json!({ "year": 2024, "select": ["de", "en"], "none": [], "sly": "x' OR 1=1 --", "null": null });
    Filter::parse(expression, parameters.as_object().unwrap())
}

fn matches(expression: &str, metadata: &Value) -> bool {
    let (filter, json) = (parse(expression).unwrap(), metadata.to_string());
    let cell = |field: &Field| match field {
        Field::Id => Cell::text("doc-1"),
        Field::Metadata(path) => Field::find(path, json.as_bytes()).map_or(Cell::Null, Cell::parse),
    };
    let cells: Vec<Cell> = filter.fields().iter().map(cell).collect();
    filter.matches(&cells.iter().collect::<Vec<_>>())
}

#[test]
fn conditions_mean_what_they_do_in_sql() {
    let document = json!({
        "year": 2024, "lang": "en", "draft": false, "order": -3, "date": "2024-03-01T23:30:00-02:00",
        "tags": ["rust", "db"], "empty": [], "nothing": null, "odd \"key": "it's 100%\nsure",
        "author": { "name": "Émile", "ids": [4, 5] },
    });
    let true_ones = [
        "year = 2024.0 AND year == :year AND year <> 7 AND order < -2.5",
        "year BETWEEN 2020 AND 2024 AND NOT year NOT BETWEEN 2024 AND 2025",
        "lang IN ('de', 'en') AND lang IN :select AND lang IN (:select) AND lang NOT IN :none",
        "lang = 'xx' OR lang = 'en' AND (draft OR NOT draft)",
        "draft = FALSE and missing is null and nothing IS NULL and author IS NOT NULL and empty IS NOT NULL",
        "'rust' IN tags AND 'go' NOT IN tags AND 'db' = ANY(tags) AND tags = 'db' AND tags IN ('db', 'x')",
        "'rust' NOT IN empty AND tags != 'go' AND tags[1] = 'db' AND author.ids[0] < author['ids'][1]",
        "author.name LIKE '_mil%' AND author.name ILIKE 'éMILE' AND author.name NOT LIKE 'é%'",
        r#""odd ""key" LIKE 'it''s%!%_sure' ESCAPE '!' AND lang NOT LIKE '.*' AND lang NOT LIKE 'e\_'"#,
        "date > '2024-03-02' AND date = '2024-03-02T01:30:00Z' AND date < DATE '2024-03-03'",
        "date >= '2024' AND date < 'a' AND '2024-03 report' > '2024-01-01'",
        "_id = 'doc-1' AND lang != 7 AND (missing = 1 OR TRUE)",
    ];
    for expression in true_ones {
        assert!(
            matches(expression, &document) && !matches(&format!("NOT ({expression})"), &document),
            "{expression}"
        );
    }
    for unknown in [
        "missing = 1",
        "missing != 1",
        "nothing LIKE '%'",
        "lang > 5",
        "lang > DATE '2024-06-01'",
        "'2024-06-01' < lang",
        "lang BETWEEN '2024-06-01' AND '2025-06-01'",
        "year IN (1, NULL)",
        "missing IN (1)",
    ] {
        assert!(
            !matches(unknown, &document) && !matches(&format!("NOT ({unknown})"), &document),
            "{unknown}"
        );
    }
    assert!(!matches("lang = :sly", &document) && !matches("year = '2024'", &document));
}

#[test]
fn numbers_compare_exactly() {
    let numbers = [
        json!(7),
        json!(7.0),
        json!(7.5),
        json!(8),
        json!(1u64 << 53),
        json!((1u64 << 53) + 1),
        json!(i64::MAX),
    ];
    for (expression, expected) in [
        ("n = 7.5", vec![2]),
        ("n < 7.5", vec![0, 1]),
        ("n >= 7.5 AND n < 9", vec![2, 3]),
        ("n = 7", vec![0, 1]),
        ("n IN (7.0, 9007199254740993)", vec![0, 1, 5]),
        ("n > 9007199254740992", vec![5, 6]),
        ("n > 9007199254740992.0", vec![5, 6]),
        ("n >= 9223372036854775808.0 OR n <= -9223372036854775808", vec![]),
    ] {
        let found =
            (0..numbers.len()).filter(|&at| matches(expression, &json!({ "n": numbers[at] })));
        assert_eq!(found.collect::<Vec<_>>(), expected, "{expression}");
    }
}

#[test]
fn mistakes_are_pointed_at() {
    for (expression, line, column, reason) in [
        ("year >", 1, 7, "the end"),
        ("year ~~ 5", 1, 6, "not an operator"),
        ("year CONTAINS 5", 1, 6, "expected an operator"),
        ("a = 1 AND\n  (b = 2", 2, 9, "Expected: )"),
        ("lang = 'en", 1, 8, "Unterminated"),
        ("lang = \"en\"", 1, 8, "single quotes"),
        ("lang = NULL", 1, 8, "IS NULL"),
        ("é = :unbound", 1, 5, ":unbound"),
        ("lower(lang) = 'en'", 1, 6, "no functions"),
        ("n = 9223372036854775808", 1, 5, "64 bits"),
        ("a = 1; DROP TABLE notes", 1, 6, "not an operator"),
        ("a = 1 AND 5", 1, 11, "no condition"),
        ("'a' != ANY(tags)", 1, 1, "NOT IN"),
    ] {
        let error = parse(expression).unwrap_err();
        assert!(
            (error.line, error.column) == (line, column) && error.to_string().contains(reason),
            "{expression}: {error}"
        );
    }
}

#[test]
fn size_and_depth_have_limits_and_no_shape_is_slow_or_overflows_the_stack() {
    let nested = |opening: &str, depth: usize, core: &str| {
        format!("{}{core}{}", opening.repeat(depth), ")".repeat(depth))
    };
    assert!(matches(&nested("NOT (a = 2 AND ", 31, "(a = 1)"), &json!({ "a": 1 })));
    assert!(matches(&vec!["a = 2"; 499].join(" OR ").replacen('2', "1", 1), &json!({ "a": 1 })));
    assert!(parse(&nested("(", 33, "a")).unwrap_err().to_string().contains("limit of 32"));
    assert!(
        parse(&vec!["a = 1"; 600].join(" OR ")).unwrap_err().to_string().contains("limit of 1000")
    );
    for broken in [
        nested("NOT (", 32, "a ="),
        nested("a IN (", 32, "a ="),
        nested("a = ANY(", 32, "a ="),
        nested("AND(", 32, "a ="),
        "NOT ".repeat(999),
        vec!["a"; 999].join(" = "),
        "a".to_owned() + &" IS NULL".repeat(999),
    ] {
        assert!(parse(&broken).is_err(), "{broken}");
    }
}
