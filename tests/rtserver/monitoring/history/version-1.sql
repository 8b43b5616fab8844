PRAGMA application_id = 1381258056;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE availability (day INTEGER, station TEXT, run INTEGER, watched REAL, serving REAL,
        east REAL, north REAL, up REAL, PRIMARY KEY (day, station, run)) WITHOUT ROWID;
INSERT INTO "availability" VALUES(1728000000,'',1728000000000,300.0,300.0,NULL,NULL,NULL);
INSERT INTO "availability" VALUES(1728000000,'A',1728000000000,300.0,300.0,0.01,0.0,-0.02);
CREATE TABLE events (time INTEGER, run INTEGER, number INTEGER, kind TEXT, station TEXT, text TEXT,
        PRIMARY KEY (time, run, number)) WITHOUT ROWID;
INSERT INTO "events" VALUES(1728000009,1728000000000,0,'alarm','A','its antenna has moved');
CREATE TABLE ionosphere (hour INTEGER, run INTEGER, highest REAL, PRIMARY KEY (hour, run)) WITHOUT ROWID;
INSERT INTO "ionosphere" VALUES(1728000000,1728000000000,2.5);
CREATE TABLE sessions (start INTEGER, run INTEGER, number INTEGER, user TEXT, mountpoint TEXT,
        seconds INTEGER, bytes INTEGER, first_fix REAL, reports INTEGER, fixes INTEGER,
        latitude REAL, longitude REAL, ended TEXT, PRIMARY KEY (start, run, number)) WITHOUT ROWID;
INSERT INTO "sessions" VALUES(1728000005,1728000000000,1,'anna','NET',200,540000,12.5,20,18,NULL,NULL,'closed');
CREATE INDEX usage ON sessions (user, seconds, bytes, first_fix, reports, fixes);
COMMIT;
