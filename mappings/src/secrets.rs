//! Finds the password in a connection string, whichever driver's form it has.
//!
//! Nothing says where a password ends, so all that follows its start counts as secret.

/// What the name of a secret option ends with, as in `password=`, `PWD=` and `sslpassword =`.
const NAMES: [&str; 5] = ["password", "passwd", "pwd", "pass", "secret"];

/// Where the password starts in one argument or attribute, if it seems to hold one.
pub fn password_start(text: &str) -> Option<usize> {
    let is_option = |&(at, _): &(usize, &str)| {
        let name = text[..at].trim_end().rsplit(|c: char| !c.is_ascii_alphabetic()).next();
        name.is_some_and(|name| NAMES.iter().any(|end| name.to_lowercase().ends_with(end)))
    };
    let in_option = text.match_indices('=').find(is_option).map(|(at, _)| at + 1);
    // As in `scheme://user:password@host`, `user:password@tcp(host)` and `jdbc:oracle:thin:user/password@host`.
    let in_login = text.rfind('@').and_then(|end| {
        let start = text[..end].find("://").map_or(0, |at| at + 3);
        text[start..end].find(':').map(|colon| start + colon + 1)
    });
    // The query of a web address may be a signature or a token, under any name.
    let in_query = ["http://", "https://"].into_iter().filter_map(|scheme| {
        let start = text.find(scheme)?;
        let end = start + text[start..].find(|c: char| "?>\"'".contains(c) || c.is_whitespace())?;
        text[end..].starts_with('?').then_some(end + 1)
    });
    in_option.into_iter().chain(in_login).chain(in_query).min()
}

/// One argument or attribute, as a message may show it.
pub fn without_password(text: &str) -> String {
    password_start(text).map_or_else(|| text.to_owned(), |start| format!("{}***", &text[..start]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_loses_its_password_and_a_path_stays_whole() {
        for (given, shown) in [
            ("postgresql+psycopg2://ada:m@r/m x@db/shop", "postgresql+psycopg2://ada:***"),
            (
                "jdbc:mysql://db:3306/shop?user=ada&password=m",
                "jdbc:mysql://db:3306/shop?user=ada&password=***",
            ),
            ("dbname=shop password = 'm x' user=ada", "dbname=shop password =***"),
            ("Server=db;Uid=ada;Pwd={m;x}", "Server=db;Uid=ada;Pwd=***"),
            ("ada:m@tcp(db:3306)/shop", "ada:***"),
            ("jdbc:oracle:thin:ada/m@db", "jdbc:***"),
            ("items=https://example.org/a.csv?sig=m", "items=https://example.org/a.csv?***"),
            (
                "SELECT * { <http://example.org/a> ?p ?o }",
                "SELECT * { <http://example.org/a> ?p ?o }",
            ),
            ("postgres://ada@db:5432/shop", "postgres://ada@db:5432/shop"),
            ("data/year=2026/a@b.csv", "data/year=2026/a@b.csv"),
        ] {
            assert_eq!(without_password(given), shown);
        }
    }
}
