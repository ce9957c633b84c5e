#!/usr/bin/env python3
"""Write a synthetic provider file with the layout of the 329-column NPPES download.

usage: generate.py ROWS OUT.csv [SEED]

Every value is invented. Fill rates follow public NPPES samples, and values repeat so that
providers.xml gives about 4 nodes and 11.6 edges a row, the proportions that Lee et al.
(Table2Graph, 2015) report for the June 2013 file of 4,181,747 rows.
"""

import random
import sys

ADDRESS = ["City Name", "State Name", "Postal Code", "Country Code (If outside U.S.)", "Telephone Number", "Fax Number"]
SYLLABLES = (
    "AL AN AR BE BO CA CO DA DE EL EN FA GA HA HO IN JO KA KE LA LE LI MA ME MO "
    "NA NE OR PA RA RI RO SA SE SON TA TER TO VA WIL"
).split()
STATES = (
    "AK AL AR AZ CA CO CT DC DE FL GA HI IA ID IL IN KS KY LA MA MD ME MI MN MO MS MT NC "
    "ND NE NH NJ NM NV NY OH OK OR PA RI SC SD TN TX UT VA VT WA WI WV WY"
).split()


def header() -> list[str]:
    names = [
        "NPI",
        "Entity Type Code",
        "Replacement NPI",
        "Employer Identification Number (EIN)",
        "Provider Organization Name (Legal Business Name)",
        "Provider Last Name (Legal Name)",
    ]
    person = ["First Name", "Middle Name", "Name Prefix Text", "Name Suffix Text", "Credential Text"]
    names += [f"Provider {part}" for part in person]
    names += [
        f"Provider Other {part}"
        for part in ["Organization Name", "Organization Name Type Code", "Last Name", *person, "Last Name Type Code"]
    ]
    for kind in ("Business Mailing Address", "Business Practice Location Address"):
        names += [f"Provider First Line {kind}", f"Provider Second Line {kind}"]
        names += [f"Provider {kind} {part}" for part in ADDRESS]
    names += [
        "Provider Enumeration Date",
        "Last Update Date",
        "NPI Deactivation Reason Code",
        "NPI Deactivation Date",
        "NPI Reactivation Date",
        "Provider Gender Code",
    ]
    names += [
        f"Authorized Official {part}"
        for part in ["Last Name", "First Name", "Middle Name", "Title or Position", "Telephone Number"]
    ]
    for i in range(1, 16):
        names += [
            f"Healthcare Provider Taxonomy Code_{i}",
            f"Provider License Number_{i}",
            f"Provider License Number State Code_{i}",
            f"Healthcare Provider Primary Taxonomy Switch_{i}",
        ]
    for i in range(1, 51):
        names += [f"Other Provider Identifier{part}_{i}" for part in ["", " Type Code", " State", " Issuer"]]
    names += [
        "Is Sole Proprietor",
        "Is Organization Subpart",
        "Parent Organization LBN",
        "Parent Organization TIN",
        "Authorized Official Name Prefix Text",
        "Authorized Official Name Suffix Text",
        "Authorized Official Credential Text",
    ]
    return names + [f"Healthcare Provider Taxonomy Group_{i}" for i in range(1, 16)]


def word(number: int, syllables: int) -> str:
    return "".join(SYLLABLES[number // 40**place % 40] for place in range(syllables))


class Providers:
    def __init__(self, rows: int, seed: int) -> None:
        self.rows = rows
        self.chance = random.Random(seed).random
        self.words = [word(n * 7919 % 64000, 3) for n in range(64000)]

    def skewed(self, count: float) -> int:
        """A number below count; small ones come up most, as big clinics do."""
        return int(self.chance() ** 2 * count)

    def date(self) -> str:
        day = int(self.chance() * 2688)
        return f"{day % 12 + 1:02}/{day // 12 % 28 + 1:02}/{2005 + day // 336}"

    def phone(self, site: int, line: int) -> str:
        return str(2_000_000_000 + (site * 4 + line) * 2_654_435_761 % 7_999_999_999)

    def address(self, site: int) -> list[str]:
        chance, town = self.chance, site * 31 % 30011
        city = self.words[town] + (" CITY" if chance() < 0.02 else "")  # spellings disagree
        return [
            f"{site % 9973 + 1} {self.words[site // 9973 * 37 % 64000]} {('ST', 'AVE', 'BLVD')[site % 3]}",
            f"SUITE {int(chance() * 900)}" if chance() < 0.35 else "",
            city,
            STATES[town % 51],
            f"{town * 3 + 501:05}{site % 9967:04}",
            "US",
            self.phone(site, 2 if chance() < 0.05 else 0),
            self.phone(site, 1) if site % 10 < 7 else "",
        ]

    def name(self) -> tuple[str, str]:
        number = self.skewed(self.rows * 0.62)
        return self.words[number % 63997], self.words[number // 63997 * 13 + number % 499]

    def row(self, index: int) -> list[str]:
        chance, rows, cells = self.chance, self.rows, [""] * 329
        cells[0] = str(1_000_000_000 + index * 387_420_489 % 999_999_937)
        if chance() < 0.02:  # a deactivated provider has only its number and a date
            cells[39] = self.date()
            return cells
        last, first = self.name()
        site = self.skewed(rows * 0.52)
        if chance() < 0.76:
            cells[1], cells[5], cells[6], cells[7] = "1", last, first, first[0]
            cells[8], cells[10] = "DR." if chance() < 0.5 else "", ("M.D.", "RN", "PT", "DDS")[index % 4]
            cells[41], cells[307] = "MF"[index % 2], "N"
            if chance() < 0.08:
                cells[13], cells[14] = self.name()
        else:
            cells[1], cells[3], cells[4] = "2", "<UNAVAIL>", f"{last} MEDICAL GROUP, INC."
            cells[42:47] = last, first, "", "OFFICE MANAGER", self.phone(site, 0)
            cells[308] = "N"
        cells[28:36] = self.address(site)
        cells[20:28] = cells[28:36] if chance() < 0.4 else self.address(self.skewed(rows * 0.52))
        cells[36], cells[37] = self.date(), self.date()
        for i in range(15):
            at = 47 + 4 * i
            cells[at], cells[at + 3] = f"{101 + self.skewed(830)}R00000X", "N" if i else "Y"
            if chance() < 0.85:
                number = int(chance() * rows * 0.85)
                cells[at + 1], cells[at + 2] = f"{number // 51:07}", STATES[number % 51]
            if chance() > 0.27:
                break
        for i in range(50):
            if chance() > 0.73:
                break
            at, number = 107 + 4 * i, self.skewed(rows * 0.66)
            cells[at : at + 3] = f"{number * 48271 % 999_999_937:09}", f"0{number % 5 + 1}", cells[31]
            cells[at + 3] = "BLUE SHIELD" if number % 5 == 0 else ""
        return cells


def main() -> None:
    rows, path = int(sys.argv[1]), sys.argv[2]
    providers = Providers(rows, int(sys.argv[3]) if len(sys.argv) > 3 else 1)
    with open(path, "w", encoding="ascii", newline="") as out:
        out.write('"' + '","'.join(header()) + '"\n')
        for index in range(rows):
            out.write('"' + '","'.join(providers.row(index)) + '"\n')


if __name__ == "__main__":
    main()
