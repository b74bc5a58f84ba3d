//! What a sweep varies.

use crate::study::assignment;
use std::collections::BTreeSet;

/// A setting, a stage, `pipeline` or `scene`, with the values that it takes.
#[derive(Clone, Debug)]
pub struct Variation {
    /// As in `--set` or `--use`.
    pub path: String,
    /// Each as a command line gives it.
    pub values: Vec<String>,
}

impl Variation {
    /// Reads `PATH=A,B,C`. Commas within brackets or quotes separate nothing.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let (path, list) = assignment(text)?;
        if path == "seed" {
            return Err("seeds are varied by --seeds");
        }
        let values = split_list(&list).ok_or("a bracket or a quote is not closed")?;
        if values.iter().any(String::is_empty) {
            return Err("a value is empty");
        }
        if values.iter().collect::<BTreeSet<_>>().len() < values.len() {
            return Err("a value stands twice");
        }
        Ok(Self { path, values })
    }
}

fn split_list(list: &str) -> Option<Vec<String>> {
    let mut values = Vec::new();
    let mut start = 0;
    let mut depth = 0;
    let mut is_quoted = false;
    let mut is_escaped = false;
    for (at, letter) in list.char_indices() {
        match letter {
            _ if is_escaped => is_escaped = false,
            '\\' if is_quoted => is_escaped = true,
            '"' => is_quoted = !is_quoted,
            '(' | '[' | '{' if !is_quoted => depth += 1,
            ')' | ']' | '}' if !is_quoted => depth -= 1,
            ',' if !is_quoted && depth == 0 => {
                values.push(list[start..at].trim().to_owned());
                start = at + 1;
            }
            _ => {}
        }
    }
    values.push(list[start..].trim().to_owned());
    (depth == 0 && !is_quoted).then_some(values)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commas_in_brackets_and_quotes_part_nothing() {
        let values = Variation::parse(r#"a.b=(1, 2),[3,(4,5)], "x,\",(" ,y=z"#).unwrap().values;
        assert_eq!(values, ["(1, 2)", "[3,(4,5)]", r#""x,\",(""#, "y=z"]);
        assert!(["a=(1,2", "a=1,,2", "a=1,1", "a", "seed=1,2"].iter().all(|text| Variation::parse(text).is_err()));
    }
}
