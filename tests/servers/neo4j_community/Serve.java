import java.nio.file.Path;
import org.neo4j.dbms.api.DatabaseManagementServiceBuilder;

/** Serves the Neo4j whose home folder is the argument, until standard input ends. */
public class Serve {
    public static void main(String[] arguments) throws Exception {
        Path home = Path.of(arguments[0]);
        var builder = new DatabaseManagementServiceBuilder(home);
        var service = builder.loadPropertiesFromFile(home.resolve("conf/neo4j.conf")).build();
        System.out.println("ready");
        System.in.readAllBytes();
        service.shutdown();
        System.exit(0);
    }
}
