//! What a column's name says about a person.
//!
//! Statistics alone cannot tell a person who has moved from two people at one address: either pair shares some
//! columns and differs in the rest. A column whose name is not known here has no role, and is judged by the data.

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Role {
    GivenName,
    BirthDate,
    /// An address, a phone number or an email address, which a person can change.
    Contact,
    Other,
}

const GIVEN_NAMES: [&str; 11] = [
    "first",
    "firstname",
    "fname",
    "given",
    "givenname",
    "forename",
    "forenames",
    "vorname",
    "prenom",
    "nombre",
    "voornaam",
];
const BIRTH_DATES: [&str; 10] = [
    "dob",
    "yob",
    "born",
    "birth",
    "birthday",
    "birthdate",
    "birthyear",
    "dateofbirth",
    "geburtsdatum",
    "naissance",
];
const CONTACTS: [&str; 20] = [
    "addr",
    "address",
    "street",
    "city",
    "town",
    "suburb",
    "county",
    "zip",
    "zipcode",
    "postcode",
    "postal",
    "phone",
    "telephone",
    "tel",
    "mobile",
    "fax",
    "email",
    "mail",
    "house",
    "locality",
];
/// These can stand beside the word that gives a role. Any other, as in `first_seen` or `birth_place`, undoes it.
const QUALIFIERS: [&str; 12] = [
    "name", "names", "date", "dt", "year", "of", "de", "person", "patient", "provider", "customer",
    "legal",
];

impl Role {
    /// By the names that the sides have for a column.
    pub fn of(names: &[String]) -> Self {
        names
            .iter()
            .map(|name| Self::of_one(name))
            .find(|&role| role != Self::Other)
            .unwrap_or(Self::Other)
    }

    fn of_one(name: &str) -> Self {
        let words = words_of(name);
        let has = |known: &[&str]| words.iter().any(|word| known.contains(&word.as_str()));
        let ends_with = |known: &[&str]| {
            let last =
                words.iter().rfind(|word| word.len() > 1 && !QUALIFIERS.contains(&word.as_str()));
            last.is_some_and(|word| known.contains(&word.as_str()))
        };
        if ends_with(&GIVEN_NAMES) && !has(&["date", "dt", "year"]) {
            Self::GivenName
        } else if ends_with(&BIRTH_DATES)
            && !has(&["name", "place", "city", "town", "country", "lieu"])
        {
            Self::BirthDate
        } else if has(&CONTACTS) && !has(&BIRTH_DATES) {
            Self::Contact
        } else {
            Self::Other
        }
    }

    /// Whether relatives differ in it, and a person keeps it.
    pub fn is_personal(self) -> bool {
        matches!(self, Self::GivenName | Self::BirthDate)
    }
}

/// In lower case, split at punctuation, digits and capitals.
fn words_of(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut follows_lower_case = false;
    for character in deunicode::deunicode(name).chars() {
        if character.is_uppercase() && follows_lower_case {
            spaced.push(' ');
        }
        follows_lower_case = character.is_lowercase();
        spaced.push(if character.is_alphabetic() { character.to_ascii_lowercase() } else { ' ' });
    }
    spaced.split_whitespace().map(str::to_owned).collect()
}

#[cfg(test)]
mod tests {
    use super::Role::{self, *};

    #[test]
    fn names_give_roles() {
        for (role, names) in [
            (
                GivenName,
                &["first_name", "givenName", "Provider First Name", "fname_c1", "Prénom"][..],
            ),
            (BirthDate, &["DOB", "date_of_birth", "birthDate", "born", "patient_birth_year"]),
            (Contact, &["address_1", "homePhone", "zip_code", "street_number"]),
            (
                Other,
                &[
                    "first_seen",
                    "first_author",
                    "birth_place",
                    "city_of_birth",
                    "birth_name",
                    "title",
                    "",
                ],
            ),
        ] {
            for name in names {
                assert_eq!(Role::of(&["c1".to_owned(), (*name).to_owned()]), role, "{name}");
            }
        }
    }
}
