//! The words of a name.

/// A name as lower-case, singular words, without numbers.
pub fn words(name: &str) -> Vec<String> {
    let mut words = vec![String::new()];
    let mut last = ' ';
    for character in name.chars() {
        if !character.is_alphabetic() || character.is_uppercase() && last.is_lowercase() {
            words.push(String::new());
        }
        words
            .last_mut()
            .into_iter()
            .filter(|_| character.is_alphabetic())
            .for_each(|word| word.extend(character.to_lowercase()));
        last = character;
    }
    words.iter().filter(|word| !word.is_empty()).map(|word| singular(word)).collect()
}

/// An English word in the singular, or a stem that both its forms have.
pub fn singular(word: &str) -> String {
    let ends = |endings: &[&str]| endings.iter().any(|ending| word.ends_with(ending));
    match word {
        "people" => "person".into(),
        // Both `movie` and `movies` then give `movy`, as `city` and `cities` give `city`.
        _ if ends(&["ies", "ie"]) => {
            format!("{}y", word.trim_end_matches('s').strip_suffix("ie").unwrap_or(word))
        }
        _ if ends(&["sses", "xes", "ches", "shes", "tuses"]) => word[..word.len() - 2].into(),
        _ if word.len() > 2 && !ends(&["ss", "us", "is"]) => {
            word.strip_suffix('s').unwrap_or(word).into()
        }
        _ => word.into(),
    }
}
