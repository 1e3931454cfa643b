-- The tables and columns that the Archiver Appliance queries. It keeps its list of PVs here, and
-- their samples in files. Keys compare as binary, because case counts in a PV's name.

CREATE TABLE ArchivePVRequests (
    pvName VARCHAR(255) COLLATE utf8mb4_bin PRIMARY KEY,
    userParams MEDIUMTEXT NOT NULL,
    last_modified TIMESTAMP DEFAULT NOW() ON UPDATE NOW()
) CHARACTER SET utf8mb4;

CREATE TABLE PVTypeInfo (
    pvName VARCHAR(255) COLLATE utf8mb4_bin PRIMARY KEY,
    typeInfoJSON MEDIUMTEXT NOT NULL,
    last_modified TIMESTAMP DEFAULT NOW() ON UPDATE NOW()
) CHARACTER SET utf8mb4;

CREATE TABLE PVAliases (
    pvName VARCHAR(255) COLLATE utf8mb4_bin PRIMARY KEY,
    realName VARCHAR(256) NOT NULL,
    last_modified TIMESTAMP DEFAULT NOW() ON UPDATE NOW()
) CHARACTER SET utf8mb4;

CREATE TABLE ExternalDataServers (
    serverid VARCHAR(255) COLLATE utf8mb4_bin PRIMARY KEY,
    serverinfo MEDIUMTEXT NOT NULL,
    last_modified TIMESTAMP DEFAULT NOW() ON UPDATE NOW()
) CHARACTER SET utf8mb4;
