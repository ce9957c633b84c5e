-- An invented college. engineering.sqlite is made from this: sqlite3 engineering.sqlite < engineering.sql
CREATE TABLE Faculty (id integer PRIMARY KEY, fname text NOT NULL, lname text NOT NULL, email text, dept text);
CREATE TABLE Student (
  id integer PRIMARY KEY, fname text NOT NULL, lname text NOT NULL, email text, gpa real,
  advisor integer NOT NULL CONSTRAINT has_advisor REFERENCES Faculty
);
CREATE TABLE Course (
  code text PRIMARY KEY, title text NOT NULL, credits integer,
  teacher integer NOT NULL CONSTRAINT taught_by REFERENCES Faculty
);
CREATE TABLE takes (student integer REFERENCES Student, course text REFERENCES Course, grade text, PRIMARY KEY (student, course));

INSERT INTO Faculty VALUES
  (1, 'Maren', 'Holloway', 'm.holloway@example.edu', 'Mechanics'),
  (2, 'Tobias', 'Okonkwo', 't.okonkwo@example.edu', 'Computing');
INSERT INTO Student VALUES
  (1, 'Ines', 'Calder', 'calder@example.edu', 3.7, 1),
  (2, 'Pavel', 'Brandt', 'brandt@example.edu', 3.1, 2),
  (3, 'Yuki', 'Marsh', 'marsh@example.edu', NULL, 2);
INSERT INTO Course VALUES ('ME101', 'Statics', 4, 1), ('CS210', 'Databases', 3, 2);
INSERT INTO takes VALUES (1, 'ME101', 'A'), (1, 'CS210', 'B'), (2, 'CS210', NULL);
