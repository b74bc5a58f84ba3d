//! The results of scene tests, for the terminal and as JUnit XML.

use std::fmt;
use std::io::{self, Write};

/// One scene's result.
pub(super) struct Case {
    pub name: String,
    pub seconds: f64,
    pub fault: Option<Fault>,
    /// What a failure has left.
    pub files: Vec<std::path::PathBuf>,
}

pub(super) enum Fault {
    /// It ran, and did not meet its expectations.
    Failure(String),
    /// It could not run.
    Error(String),
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (label, details) = match &self.fault {
            None => ("ok", ""),
            Some(Fault::Failure(details)) => ("FAILED", details.as_str()),
            Some(Fault::Error(details)) => ("ERROR", details.as_str()),
        };
        write!(f, "{label:<7}{} ({:.1} s)", self.name, self.seconds)?;
        for line in details.lines() {
            write!(f, "\n       {line}")?;
        }
        Ok(())
    }
}

/// Text for XML, which cannot hold most control characters even as references.
fn escaped(text: &str) -> String {
    let escape = |c: char| match c {
        '&' | '<' | '>' | '"' | '\'' | '\n' | '\t' => format!("&#{};", c as u32),
        '\0'..='\x1f' | '\u{fffe}' | '\u{ffff}' => char::REPLACEMENT_CHARACTER.to_string(),
        _ => c.to_string(),
    };
    text.chars().map(escape).collect()
}

pub(super) fn write(out: &mut dyn Write, cases: &[Case]) -> io::Result<()> {
    let failures = cases.iter().filter(|case| matches!(case.fault, Some(Fault::Failure(_)))).count();
    let errors = cases.iter().filter(|case| matches!(case.fault, Some(Fault::Error(_)))).count();
    let seconds: f64 = cases.iter().map(|case| case.seconds).sum();
    let totals =
        format!(r#"name="fossor" tests="{}" failures="{failures}" errors="{errors}" time="{seconds:.3}""#, cases.len());
    writeln!(out, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites {totals}>\n  <testsuite {totals}>")?;
    for Case { name, seconds, fault, files } in cases {
        write!(out, r#"    <testcase classname="scenes" name="{}" time="{seconds:.3}">"#, escaped(name))?;
        if let Some(fault @ (Fault::Failure(details) | Fault::Error(details))) = fault {
            let tag = if matches!(fault, Fault::Failure(_)) { "failure" } else { "error" };
            write!(
                out,
                r#"<{tag} message="{}">{}</{tag}>"#,
                escaped(details.lines().next().unwrap_or("")),
                escaped(details)
            )?;
        }
        if !files.is_empty() {
            // GitLab and Jenkins both show these as links.
            let links: String =
                files.iter().map(|file| format!("[[ATTACHMENT|{}]]\n", escaped(&file.display().to_string()))).collect();
            write!(out, "<system-out>{links}</system-out>")?;
        }
        writeln!(out, "</testcase>")?;
    }
    writeln!(out, "  </testsuite>\n</testsuites>")
}
