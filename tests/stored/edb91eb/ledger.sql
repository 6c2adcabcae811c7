PRAGMA application_id = 1685089393;
PRAGMA user_version = 2;
BEGIN TRANSACTION;
CREATE TABLE cells (source TEXT, kind TEXT, time INTEGER, name TEXT, value REAL,
    PRIMARY KEY (source, kind, time, name)) WITHOUT ROWID
;
INSERT INTO "cells" VALUES('north','exposure',1705507200000000,'',7.85611032030326761343e+00);
INSERT INTO "cells" VALUES('north','exposure',1705510800000000,'',1.57122206406065352264e+01);
INSERT INTO "cells" VALUES('north','exposure',1705514400000000,'',1.57122206406065352264e+01);
INSERT INTO "cells" VALUES('north','exposure',1705518000000000,'',7.85611032030326761343e+00);
CREATE TABLE releases (number INTEGER PRIMARY KEY, source TEXT, request TEXT, start INTEGER,
    last INTEGER, kind TEXT, payment REAL, epsilon REAL, total REAL, release TEXT, forecast TEXT,
    uses INTEGER DEFAULT 0, parts INTEGER DEFAULT 1, delta REAL DEFAULT 0, mu REAL DEFAULT 0);
INSERT INTO "releases" VALUES(1,'north','5137d52480ed383cb59e8fbf85b25237',1705507200000000,1705514400000000,'["16:00:00", 3, ["zone 0", "zone 1"]]',3.0,7.85611032030326761343e+00,7.85611032030326761343e+00,'{"format":"dplqr-release","version":1,"source":"north","start":"2024-01-17T16:00:00","epsilon":7.856110320303268,"request":"5137d52480ed383cb59e8fbf85b25237","values":[7],"id":"b80e8cfeb93ee87da2725703adb7ce5c"}','[[1705507200000000, 1705510800000000, 1705514400000000], [43.65, 47.95, 42.7, 47.11, 44.44, 47.17]]',0,1,0.0,0.0);
INSERT INTO "releases" VALUES(2,'north','7b18a6b439f2c8686eb9e9e6d8f7f4ca',1705510800000000,1705518000000000,'["17:00:00", 3, ["zone 0", "zone 1"]]',3.0,7.85611032030326761343e+00,1.57122206406065352264e+01,'{"format":"dplqr-release","version":1,"source":"north","start":"2024-01-17T17:00:00","epsilon":7.856110320303268,"request":"7b18a6b439f2c8686eb9e9e6d8f7f4ca","values":[44],"id":"ec2da635b6fcb79ff53be86c891a7f1f"}','[[1705510800000000, 1705514400000000, 1705518000000000], [42.7, 47.11, 44.44, 47.17, 44.05, 46.47]]',0,1,0.0,0.0);
CREATE UNIQUE INDEX by_window ON releases (source, start);
CREATE INDEX by_kind ON releases (source, kind, last);
COMMIT;
