"""The pvAccess server. Of its modules, only `network` can be imported without the extra `pva`."""
