//! Puts the values of a workload's own parameters where its words say `{NAME}`.

use std::collections::BTreeMap;
use std::ops::Range;

/// A value for each parameter, by its name as [`folded`] gives it.
pub type Values<'a> = BTreeMap<&'a str, String>;

/// Letter case does not tell names apart, and `_` stands for `-`.
pub fn folded(name: &str) -> String {
    name.to_ascii_lowercase().replace('_', "-")
}

/// Each `{NAME}` in a text, with its name. Whether that is a parameter's is not yet known.
pub fn places(text: &str) -> impl Iterator<Item = (Range<usize>, String)> {
    text.match_indices('{').filter_map(|(start, _)| {
        let length = text[start + 1..].find(['{', '}'])?;
        let end = start + length + 2;
        text[..end].ends_with('}').then(|| (start..end, folded(&text[start + 1..end - 1])))
    })
}

/// Fills one word of a command, or a path.
pub fn fill(text: &str, values: &Values) -> String {
    let (mut filled, mut done) = (String::new(), 0);
    for (place, name) in places(text) {
        let Some(value) = values.get(name.as_str()) else { continue };
        filled.extend([&text[done..place.start], value]);
        done = place.end;
    }
    filled + &text[done..]
}

/// Fills a command. In the script of a shell each value stays one word of plain text.
pub fn fill_command(words: &[String], values: &Values) -> Result<Vec<String>, String> {
    let is_script = |index: usize| {
        let [.., shell, option] = &words[..index] else { return false };
        shell.ends_with("sh") && option.starts_with('-') && option.ends_with('c')
    };
    let word = |(index, word): (usize, &String)| {
        if is_script(index) { fill_script(word, values) } else { Ok(fill(word, values)) }
    };
    words.iter().enumerate().map(word).collect()
}

fn fill_script(script: &str, values: &Values) -> Result<String, String> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "+,-./:@_".contains(c);
    let (mut filled, mut done) = (String::new(), 0);
    for (place, name) in places(script) {
        let Some(value) = values.get(name.as_str()) else { continue };
        let (before, written) = (&script[..place.start], &script[place.clone()]);
        filled += &script[done..place.start];
        done = place.end;
        if before.ends_with('$') {
            return Err(format!("a parameter is no variable: write {written}, and not ${written}"));
        } else if !value.is_empty() && value.chars().all(is_plain) {
            filled += value;
        } else if shlex::split(before).is_some() {
            filled += &format!("'{}'", value.replace('\'', r"'\''"));
        } else {
            return Err(format!(
                "the value {value:?} is quoted for the shell: take {written} out of its own quotes"
            ));
        }
    }
    Ok(filled + &script[done..])
}
